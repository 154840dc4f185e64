const timeline = document.querySelector(".timeline");

/** Say below the timeline what the mark under the pointer, or with the focus, is. */
function describe(event) {
  const mark = event.target.closest("rect, a");
  if (mark) document.querySelector(".caption").textContent = mark.title || mark.textContent;
}

timeline.addEventListener("pointerover", describe);
timeline.addEventListener("focusin", describe);
timeline.addEventListener("keydown", (event) => {
  const side = { ArrowLeft: "previousElementSibling", ArrowRight: "nextElementSibling" }[event.key];
  if (!side || event.altKey || event.metaKey) return;
  event.preventDefault();
  event.target[side]?.focus();
});
