"""The speech recogniser: Whisper (Radford and others, 2022), through transformers, on the CPU."""

import logging
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cbss.errors import SetupError, require_choice
from cbss.signal import Array
from cbss.system import available_cores

RATE, WINDOW_SECONDS = 16000, 30
_MOST_TOKENS = 440  # The decoder holds 448.
_UNSPACED = "\u0e00"  # The scripts from Thai on put no spaces between words.


class Word(NamedTuple):
    """A word with any space before it, and its span in seconds."""

    text: str
    start: float
    stop: float


class Whisper:
    """A model from a hub or a folder. `announce` is told before anything is downloaded."""

    def __init__(self, name: str, language: str | None, announce: Callable[[str], None]) -> None:
        try:
            import torch
            import transformers
            from huggingface_hub import try_to_load_from_cache
            from transformers.models.whisper.tokenization_whisper import TO_LANGUAGE_CODE
        except ImportError:
            raise SetupError("transcribe needs cbss's extra: pip install '.[transcribe]'") from None
        transformers.logging.set_verbosity(logging.CRITICAL)
        transformers.logging.disable_progress_bar()
        logging.getLogger("huggingface_hub").setLevel(logging.CRITICAL)
        torch.set_grad_enabled(False)
        torch.set_num_threads(available_cores())
        self.language = language and TO_LANGUAGE_CODE.get(language.lower(), language.lower())
        if self.language:
            require_choice("language", self.language, sorted({*TO_LANGUAGE_CODE.values()}))
        try:
            is_here = os.path.isdir(name) or bool(try_to_load_from_cache(name, "model.safetensors"))
            if not is_here:
                announce(
                    f"fetching {name} from Hugging Face, once; your sound stays on this machine"
                )
            load = transformers.WhisperForConditionalGeneration.from_pretrained
            self._model = load(name, local_files_only=is_here, dtype=torch.float32)
            load = transformers.WhisperProcessor.from_pretrained
            self._processor = load(name, local_files_only=is_here)
            self._model.generation_config.alignment_heads  # noqa: B018 (The words' times need them.)
        except Exception as error:  # The hub, the network and the files each have their own kinds.
            raise SetupError(
                f"cannot load the model {name} ({type(error).__name__}); "
                "give --model a Whisper model's name or folder, and check the network"
            ) from None

    def language_of(self, samples: Array) -> str:
        """Return the code of the language that was asked for, or else of that of some speech."""
        if not self._model.generation_config.is_multilingual:
            return "en"
        if self.language:
            return self.language
        (token,) = self._model.detect_language(**self._encoded(samples))
        return str(self._processor.tokenizer.decode(token)).strip("<|>")

    def words_in(self, samples: Array, language: str) -> list[Word]:
        """Return the words in one window."""
        is_multilingual = self._model.generation_config.is_multilingual
        made = self._model.generate(
            **self._encoded(samples),
            **({"language": language, "task": "transcribe"} if is_multilingual else {}),
            max_new_tokens=min(20 + 20 * len(samples) // RATE, _MOST_TOKENS),
            return_token_timestamps=True,
        )
        words, tokens, start = list[Word](), [], 0.0
        stops = made["token_timestamps"][0].tolist()
        for token, stop in zip(made["sequences"][0], stops, strict=True):
            tokens.append(token)
            text = self._processor.tokenizer.decode(tokens, skip_special_tokens=True)
            if not text or text.endswith("\ufffd"):  # A letter may take several tokens.
                continue
            if words and not text.startswith(" ") and not (text.isalpha() and text > _UNSPACED):
                is_mark = not any(map(str.isalnum, text))  # Its time is the pause after the word.
                last = words.pop()
                words.append(Word(last.text + text, last.start, last.stop if is_mark else stop))
            else:
                words.append(Word(text, start, stop))
            tokens, start = [], stop
        return words

    def _encoded(self, samples: Array) -> dict[str, Any]:
        """Encode apart, since the decoder's attention that times the words is of a slow kind."""
        level = np.float32(0.5 / (np.abs(samples).max() + 1e-30))
        features = self._processor(samples * level, sampling_rate=RATE, return_tensors="pt")
        self._model.set_attn_implementation("sdpa")
        return {"encoder_outputs": self._model.get_encoder()(features.input_features)}
