"""How plain settings hold a source model that the user wrote."""

from typing import Self

import yaml

from cbss.methods.models.custom import Mask, Prox


class FunctionName(str):
    """The name of a model's function. It remembers the model, so the settings can be passed back.

    JSON, YAML and pickle write only the name, since a function may not be storable.
    """

    model: Prox | Mask

    def __new__(cls, model: Prox | Mask) -> Self:
        """Name a model."""
        name = super().__new__(cls, getattr(model.function, "__qualname__", "function"))
        name.model = model
        return name

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)

    def __deepcopy__(self, memo: object) -> Self:
        return self


for _dumper in (yaml.Dumper, yaml.SafeDumper):
    _dumper.add_representer(FunctionName, lambda dumper, name: dumper.represent_str(str(name)))
