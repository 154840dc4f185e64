const timeline = document.querySelector(".timeline");

/** Say below the timeline what the mark under the pointer, or with the focus, is. */
function describe(event) {
  const mark = event.target.closest("rect, a");
  if (mark) document.querySelector(".caption").textContent = mark.title || mark.textContent;
}

/** Play a mark from the excerpt that holds most of it. A fault's own excerpts come last. */
function play(event) {
  const mark = event.target.closest("rect");
  if (!mark) return;
  const [start, stop] = [Number(mark.dataset.start), Number(mark.dataset.stop)];
  const begins = (player) => Number(player.section.dataset.start);
  const held = (player) =>
    Math.min(stop, begins(player) + Number(player.slider.max)) - Math.max(start, begins(player));
  const best = players.reduce((one, other) => (held(other) >= held(one) - 0.01 ? other : one));
  if (held(best) < 0) {
    document.querySelector(".caption").textContent = `${mark.textContent} It has no excerpt.`;
    return;
  }
  const lane = mark.parentElement.previousElementSibling.textContent;
  const track = best.tracks.find((button) => button.querySelector("bdi").textContent === lane);
  best.section.focus();
  best.switchTo(track ?? best.section.querySelector(`.raw[data-microphone="${mark.dataset.microphone}"]`) ?? best.raws[0]);
  best.seek(Math.max(start - begins(best) - 0.5, 0));
}

timeline.addEventListener("click", play);
timeline.addEventListener("keydown", (event) => event.key === "Enter" && play(event));
timeline.addEventListener("pointerover", describe);
timeline.addEventListener("focusin", describe);
timeline.addEventListener("keydown", (event) => {
  const side = { ArrowLeft: "previousElementSibling", ArrowRight: "nextElementSibling" }[event.key];
  if (!side || event.altKey || event.metaKey) return;
  event.preventDefault();
  event.target[side]?.focus();
});
