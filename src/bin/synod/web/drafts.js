// Text that has been typed and not sent outlives a reload, in each field marked `data-draft`.

import { recallText, rememberText } from "./storage.js";

/** @type {NodeListOf<HTMLTextAreaElement | HTMLInputElement>} */
const fields = document.querySelectorAll("[data-draft]");

/** What each field held when it was last saved, so that an idle tab leaves another's draft alone. */
const saved = new Map();

function save() {
  for (const field of fields) {
    if (saved.get(field) !== field.value) rememberText(`draft ${field.id}`, field.value);
    saved.set(field, field.value);
  }
}

export function discardDrafts() {
  for (const field of fields) field.value = "";
  save();
}

for (const field of fields) {
  field.value = recallText(`draft ${field.id}`) ?? "";
  saved.set(field, field.value);
}
// A phone may end a page that is out of sight without another word.
document.addEventListener("visibilitychange", save);
addEventListener("pagehide", save);
