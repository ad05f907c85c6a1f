// The forms for a tweet and for a reply.

import { byId, fill, html } from "../dom.js";
import { avatar, notice, sentence } from "../parts.js";
import { session } from "../session.js";
import { words } from "./tweet.js";

/** @import { Tweet } from "../types.js" */

const MAX_CHARACTERS = 10_000;
const MOST_SUGGESTIONS = 5;
const BEGUN_MENTION = /(?<![a-z\d/])@([\p{XID_Continue}.-]*)$/iu;

/** It announces `sent`. */
class Composer extends EventTarget {
  /** @type {number | undefined} */
  replyTo;
  #id;
  #text;
  #isSending = false;

  /** @param {string} id That of the form, with which the ids of its parts begin. */
  constructor(id) {
    super();
    const form = byId(id, HTMLFormElement);
    this.#id = id;
    this.#text = byId(`${id}-text`, HTMLTextAreaElement);
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      if (this.#maySend) this.#send();
    });
    this.#text.addEventListener("input", () => this.draw());
    this.#text.addEventListener("keydown", (event) => {
      if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) form.requestSubmit();
    });
  }

  get #maySend() {
    const { value } = this.#text;
    return !this.#isSending && value.trim() !== "" && [...value].length <= MAX_CHARACTERS;
  }

  draw() {
    const [length, hint] = [[...this.#text.value].length, byId(`${this.#id}-hint`)];
    hint.classList.toggle("bad", length > MAX_CHARACTERS);
    fill(
      hint,
      length > 0.9 * MAX_CHARACTERS
        ? `${length.toLocaleString()} of ${MAX_CHARACTERS.toLocaleString()} characters`
        : `Posting as ${session.me}`,
    );
    byId(`${this.#id}-send`, HTMLButtonElement).disabled = !this.#maySend;
    fill(byId(`${this.#id}-names`), ...this.#suggestions());
  }

  /** The name that is being typed after an `@`, as far as it has come. */
  get #begun() {
    return BEGUN_MENTION.exec(this.#text.value.slice(0, this.#text.selectionStart))?.[1];
  }

  #suggestions() {
    const begun = this.#begun?.toLowerCase();
    if (begun === undefined) return [];
    const names = session.others.filter((name) => name.toLowerCase().startsWith(begun));
    return names.slice(0, MOST_SUGGESTIONS).map((name) => {
      const onclick = () => this.#complete(name);
      const attributes = { type: "button", class: "small", "aria-label": `Mention ${name}` };
      return html("button", { ...attributes, onclick }, `@${name}`);
    });
  }

  /** @param {string} name */
  #complete(name) {
    const [begun, caret] = [this.#begun, this.#text.selectionStart];
    if (begun !== undefined)
      this.#text.setRangeText(`${name} `, caret - begun.length, caret, "end");
    this.#text.focus();
    this.draw();
  }

  async #send() {
    const [text, problem] = [this.#text, byId(`${this.#id}-problem`)];
    this.#isSending = text.readOnly = true;
    text.focus();
    this.draw();
    try {
      await session.write({ kind: "tweet", text: text.value, reply_to: this.replyTo });
      text.value = "";
      fill(problem);
      this.dispatchEvent(new Event("sent"));
    } catch (error) {
      const advice = "Your text is kept, and it is safe to send it again.";
      fill(problem, notice("bad", sentence(error), advice));
    }
    this.#isSending = text.readOnly = false;
    this.draw();
  }
}

export const composer = new Composer("compose");
const replier = new Composer("reply");
const dialog = byId("reply-dialog", HTMLDialogElement);

/** @param {Tweet} tweet */
export function reply({ index, author, text }) {
  replier.replyTo = index;
  fill(byId("reply-title"), avatar(author), "Reply to ", html("bdi", {}, author));
  fill(byId("reply-quote"), words(text));
  fill(byId("reply-problem"));
  replier.draw();
  dialog.showModal();
}

replier.addEventListener("sent", () => dialog.close());
dialog.addEventListener("close", () => fill(byId("reply-quote")));
