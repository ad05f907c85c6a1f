// Putting replies under what they answer.

/** @import { Tweet } from "../types.js" */

/**
 * @typedef {object} Thread
 * @property {number} root The index of the tweet that began it.
 * @property {boolean} isWhole Whether every tweet that is answered is among the rows.
 * @property {{tweet: Tweet, depth: number, parent?: Tweet}[]} rows In the order of reading.
 */

/**
 * The threads that `tweets` belong to, beginning with the one that was added to last.
 * @param {Tweet[]} tweets Newest first.
 * @returns {Thread[]}
 */
export function threads(tweets) {
  const byThread = grouped(tweets, (tweet) => tweet.thread ?? tweet.index);
  return [...byThread].map(([root, members]) => {
    const byIndex = new Map(members.map((tweet) => [tweet.index, tweet]));
    const parentOf = (/** @type {Tweet} */ tweet) => byIndex.get(tweet.reply_to ?? 0);
    const answers = grouped(members, parentOf);
    const tops = answers.get(undefined) ?? [];
    /** @type {Thread["rows"]} */
    const rows = [];
    /** @type {Thread["rows"]} */
    const waiting = tops.map((tweet) => ({ tweet, depth: tweet.reply_to ? 1 : 0 }));
    for (let row; (row = waiting.pop());) {
      rows.push(row);
      const [parent, depth] = [row.tweet, row.depth + 1];
      waiting.push(...(answers.get(parent) ?? []).map((tweet) => ({ tweet, depth, parent })));
    }
    return { root, isWhole: tops.every((tweet) => !tweet.reply_to), rows };
  });
}

/**
 * @template Key
 * @param {Tweet[]} tweets
 * @param {(tweet: Tweet) => Key} keyOf
 * @returns {Map<Key, Tweet[]>}
 */
function grouped(tweets, keyOf) {
  const groups = new Map();
  for (const tweet of tweets) {
    const key = keyOf(tweet);
    if (!groups.get(key)?.push(tweet)) groups.set(key, [tweet]);
  }
  return groups;
}
