// What the page shows. Items' names are only ever put in as text.

import type { Call } from "../src/types.js";
import type { Round } from "./cluster.js";
import type { Item } from "./taste.js";

const SIDE = 28;
const BYTES_SHOWN = 72;

export function byId<T extends HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

export function say(id: string, text: string): void {
  // A screen reader would announce the same text again.
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function element<Tag extends keyof HTMLElementTagNameMap>(tag: Tag, ...content: (Node | string)[]) {
  const made = document.createElement(tag);
  made.append(...content);
  return made;
}

function pictureOf(shades: string): HTMLCanvasElement {
  const image = new ImageData(SIDE, SIDE);
  Array.from(atob(shades)).forEach((shade, at) => (image.data[4 * at + 3] = shade.charCodeAt(0)));
  const canvas = Object.assign(element("canvas"), {
    width: SIDE,
    height: SIDE,
    ariaHidden: "true",
  });
  canvas.getContext("2d")?.putImageData(image, 0, 0);
  return canvas;
}

function faceOf({ title, picture }: Item): Node[] {
  return [...(picture ? [pictureOf(picture)] : []), element("span", title)];
}

export function showCatalogue(
  items: Item[],
  likes: ReadonlySet<string>,
  toggle: (name: string) => void,
): void {
  const entries = items.map((item) => {
    const button = element("button", ...faceOf(item));
    button.ariaPressed = String(likes.has(item.name));
    button.addEventListener("click", () => {
      toggle(item.name);
      button.ariaPressed = String(likes.has(item.name));
    });
    return element("li", button);
  });
  byId("catalogue").replaceChildren(...entries);
}

export function showSuggestions(items: Item[]): void {
  byId("suggestions").replaceChildren(
    ...items.map((item) => element("li", element("div", ...faceOf(item)))),
  );
  byId("no-suggestions").hidden = items.length > 0;
}

export function showRounds(rounds: Round[], own: number | null): void {
  const entries = rounds.map(({ round, writers }) => {
    const entry = element(
      "li",
      `Round ${round}: ${writers} shoppers${round === own ? ", with you" : ""}`,
    );
    entry.classList.toggle("own", round === own);
    return entry;
  });
  byId("rounds").replaceChildren(...entries.reverse());
}

/** The `write` that has left, beside what a plain one would have said. */
export function showWrite(write: Call, liked: string[], others: number): void {
  const up = liked.length > 0 ? `Move these rows towards me: ${liked.join(", ")}. ` : "";
  say("plain", up ? `“${up}Move ${others} others away.”` : "“I like nothing yet.”");
  const middle = write.sent.subarray(write.sent.length / 2).subarray(0, BYTES_SHOWN);
  say("bytes", Array.from(middle, (byte) => byte.toString(16).padStart(2, "0")).join(" "));
  say(
    "size",
    `These are from the middle of your last write. It had ${write.sent.length.toLocaleString("en")} bytes, as it would whatever you like.`,
  );
}
