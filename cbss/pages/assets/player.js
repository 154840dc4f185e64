"use strict";

const audioOf = (button) => button.nextElementSibling;

/** A time as the rest of the page gives it: 4.8 s, or 1:02:04.8. */
function clock(seconds) {
  const tenths = Math.round(10 * seconds);
  const [hours, minutes] = [Math.floor(tenths / 36000), Math.floor(tenths / 600) % 60];
  const rest = ((tenths % 600) / 10).toFixed(1);
  if (tenths < 600) return `${rest} s`;
  return `${hours ? `${hours}:${String(minutes).padStart(2, "0")}` : minutes}:${rest.padStart(4, "0")}`;
}

/** One moment. Its sounds are the same seconds, and one of them is heard at a time. */
class Player {
  static current;

  constructor(section) {
    this.section = section;
    this.playButton = section.querySelector(".play");
    this.slider = section.querySelector("input");
    this.raws = [...section.querySelectorAll(".raw")];
    this.tracks = [...section.querySelectorAll(".track")];
    this.sounds = [...this.raws, ...this.tracks];
    this.chosen = section.querySelector("[data-first]"); // A damaged microphone comes first.
    this.lastTrack = section.querySelector(".track[data-first]");
    this.chosen.setAttribute("aria-pressed", true);
    if (!Player.current) this.becomeCurrent();

    section.addEventListener("focusin", () => this.becomeCurrent());
    this.playButton.addEventListener("click", () => this.playOrPause());
    this.slider.addEventListener("input", () => this.seek(Number(this.slider.value)));
    this.slider.addEventListener("keydown", (event) => this.skip(event));
    for (const button of this.sounds) {
      button.addEventListener("click", () => this.switchTo(button));
      audioOf(button).addEventListener("loadedmetadata", () => {
        if (button === this.chosen && this.pending !== undefined) this.seek(this.pending);
      });
      for (const type of ["play", "pause", "timeupdate"]) {
        audioOf(button).addEventListener(type, () => this.show());
      }
    }
  }

  get audio() {
    return audioOf(this.chosen);
  }

  becomeCurrent() {
    if (Player.current === this) return;
    Player.current?.audio.pause();
    Player.current?.section.classList.remove("current");
    Player.current = this;
    this.section.classList.add("current");
  }

  /** iOS ignores a seek until the metadata has loaded, so the position is kept until then. */
  seek(position) {
    this.pending = this.audio.readyState < HTMLMediaElement.HAVE_METADATA ? position : undefined;
    this.audio.currentTime = position;
    this.show();
  }

  get position() {
    return this.pending ?? this.audio.currentTime;
  }

  play() {
    this.becomeCurrent();
    // Load the others now, so that a switch leaves no gap.
    for (const button of this.sounds) audioOf(button).preload = "auto";
    this.audio.play().catch((error) => {
      if (error.name !== "AbortError") throw error; // A quicker switch came in between.
    });
  }

  playOrPause() {
    if (this.audio.paused) this.play();
    else this.audio.pause();
  }

  switchTo(button) {
    const position = this.audio.ended ? 0 : this.position;
    this.audio.pause();
    this.chosen.setAttribute("aria-pressed", false);
    this.chosen = button;
    this.chosen.setAttribute("aria-pressed", true);
    if (this.tracks.includes(button)) this.lastTrack = button;
    this.seek(position);
    this.play();
  }

  /** Go from a track to the damaged microphone or else to its own, or back. */
  compare() {
    const damaged = this.section.querySelector("[data-damaged]");
    const own = this.raws.find((raw) => raw.dataset.microphone === this.lastTrack.dataset.microphone);
    this.switchTo(this.chosen === this.lastTrack ? (damaged ?? own ?? this.raws[0]) : this.lastTrack);
  }

  /** The slider's own steps are too fine for the arrow keys. */
  skip(event) {
    const seconds = { ArrowLeft: -0.5, ArrowRight: 0.5 }[event.key];
    if (!seconds) return;
    event.preventDefault();
    this.seek(Math.min(Math.max(this.position + seconds, 0), this.slider.max));
  }

  show() {
    this.playButton.textContent = this.audio.paused ? "Play" : "Pause";
    this.slider.value = this.position;
    const time = clock(Number(this.section.dataset.start) + this.position);
    this.section.querySelector(".clock").textContent = time;
    this.slider.setAttribute("aria-valuetext", time);
  }
}

const players = [...document.querySelectorAll(".moment")].map((section) => new Player(section));

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const player = Player.current;
  const track = player.tracks[Number(event.key) - 1];
  if (track) player.switchTo(track);
  else if (event.key === "0") player.compare();
  else if (event.key.toLowerCase() === "p") player.playOrPause();
});
