"use strict";

const audioOf = (button) => button.nextElementSibling;

/** One moment. Its sounds are the same seconds, and one of them is heard at a time. */
class Player {
  static current;

  constructor(section) {
    this.playButton = section.querySelector(".play");
    this.slider = section.querySelector("input");
    this.raws = [...section.querySelectorAll(".raw")];
    this.tracks = [...section.querySelectorAll(".track")];
    this.sounds = [...this.raws, ...this.tracks];
    this.chosen = this.lastTrack = section.querySelector("[data-first]");
    this.chosen.setAttribute("aria-pressed", true);
    Player.current ??= this;

    section.addEventListener("focusin", () => this.becomeCurrent());
    this.playButton.addEventListener("click", () => this.playOrPause());
    this.slider.addEventListener("input", () => (this.audio.currentTime = this.slider.value));
    this.slider.addEventListener("keydown", (event) => this.skip(event));
    for (const button of this.sounds) {
      button.addEventListener("click", () => this.switchTo(button));
      for (const type of ["play", "pause", "timeupdate"]) {
        audioOf(button).addEventListener(type, () => this.show());
      }
    }
  }

  get audio() {
    return audioOf(this.chosen);
  }

  becomeCurrent() {
    if (Player.current !== this) Player.current.audio.pause();
    Player.current = this;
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
    const position = this.audio.ended ? 0 : this.audio.currentTime;
    this.audio.pause();
    this.chosen.setAttribute("aria-pressed", false);
    this.chosen = button;
    this.chosen.setAttribute("aria-pressed", true);
    if (this.tracks.includes(button)) this.lastTrack = button;
    this.audio.currentTime = position;
    this.play();
  }

  /** Go from a track to its own microphone, or back. */
  compare() {
    const own = this.raws.find((raw) => raw.dataset.microphone === this.lastTrack.dataset.microphone);
    this.switchTo(this.chosen === this.lastTrack ? (own ?? this.raws[0]) : this.lastTrack);
  }

  /** The slider's own steps are too fine for the arrow keys. */
  skip(event) {
    const seconds = { ArrowLeft: -0.5, ArrowRight: 0.5 }[event.key];
    if (!seconds) return;
    event.preventDefault();
    this.audio.currentTime = Math.max(this.audio.currentTime + seconds, 0);
    this.show();
  }

  show() {
    this.playButton.textContent = this.audio.paused ? "Play" : "Pause";
    this.slider.value = this.audio.currentTime;
  }
}

for (const section of document.querySelectorAll(".moment")) new Player(section);

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  const player = Player.current;
  const track = player.tracks[Number(event.key) - 1];
  if (track) player.switchTo(track);
  else if (event.key === "0") player.compare();
  else if (event.key.toLowerCase() === "p") player.playOrPause();
});
