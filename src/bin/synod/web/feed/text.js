// Finding the links and the mentions in a tweet.

/** @typedef {{text: string, link?: string, mention?: string}} Piece */

const LINK = String.raw`(?<![a-z\d])https?://[^\s<>"\p{Cc}\p{Cf}、。，！？」）]+`;
/** The node's inbox goes by the same rule. */
const MENTION = String.raw`(?<![a-z\d/])@[\p{XID_Continue}.\-]+`;
const SPECIAL = new RegExp(`(${LINK}|${MENTION})`, "iu");
const PUNCTUATION = ".,:;!?'*…’”»";
/** @type {Record<string, string | undefined>} */
const OPENERS = { ")": "(", "]": "[", "}": "{" };

/**
 * Cuts `text` into pieces, which make it up again when they are joined.
 * @param {string} text
 * @param {(name: string) => boolean} isUser
 * @returns {Piece[]}
 */
export function pieces(text, isUser) {
  return text
    .split(SPECIAL)
    .flatMap((part, place) => {
      if (place % 2 === 0) return { text: part };
      const found = part.startsWith("@") ? mention(part, isUser) : link(part);
      return [found, { text: part.slice(found.text.length) }];
    })
    .filter((piece) => piece.text !== "");
}

/**
 * @param {string} text
 * @param {(name: string) => boolean} isUser
 * @returns {Piece}
 */
function mention(text, isUser) {
  // A name may end in a full stop, but far more often the sentence does.
  const name = [text.slice(1), text.slice(1).replace(/(?<![.-])[.-]+$/, "")].find(isUser);
  return name ? { text: `@${name}`, mention: name } : { text };
}

/**
 * @param {string} found
 * @returns {Piece}
 */
function link(found) {
  const text = withoutPunctuation(found);
  // In `https://bank.example@evil.example`, the part that catches the eye is only a user name.
  const isHonest = URL.canParse(text) && !/^\w+:[/\\]+[^/\\?#]*@/.test(text);
  return isHonest ? { text, link: new URL(text).href } : { text };
}

/**
 * Takes off the end what belongs to the sentence. A bracket stays if the link has opened it.
 * @param {string} text
 * @returns {string}
 */
function withoutPunctuation(text) {
  const count = (/** @type {string} */ character) => text.split(character).length;
  const surplus = new Map(
    Object.entries(OPENERS).map(([closer, opener = ""]) => [closer, count(closer) - count(opener)]),
  );
  for (let end = text.length; ; end--) {
    const last = text[end - 1];
    const unopened = surplus.get(last) ?? 0;
    if (unopened > 0) surplus.set(last, unopened - 1);
    else if (!PUNCTUATION.includes(last)) return text.slice(0, end);
  }
}
