// The JSON that the node speaks, as far as the page uses it. Only the type checker reads this file.

/** @import { Amendment, Appointment, Booking } from "./calendar/types.js" */

/** @typedef {{index: number, author: string, text: string, time: string, reply_to?: number, thread?: number}} Tweet */
/** @typedef {{tweets: Tweet[], more: boolean, stale: boolean, read?: number}} Timeline */
/** @typedef {{by: string, user: string}} Relation */
/** @typedef {{blocks: Relation[], mutes: Relation[], stale: boolean}} Blocks */
/** @typedef {"block" | "unblock" | "mute" | "unmute"} RelationKind */

/** @typedef {{name: string, person: boolean, token?: number | null}} Me */
/** @typedef {{id: number, device: string | null, created: string}} Token */
/** @typedef {{reason: "mention" | "reply" | "invitation" | "change", unread: boolean, event: LogEvent}} Concern */
/** @typedef {{state: "pending" | "committed" | "refused" | "unknown", time: string, write: Write, error?: Problem}} QueuedWrite */
/** @typedef {{items: Concern[], more: boolean, writes: QueuedWrite[], stale: boolean}} Inbox */

/**
 * A write goes by the route of its kind, unless it brings its own.
 * @typedef {Change & {route?: [method: string, path: string, body?: object]}} Write
 */

/**
 * @typedef {{kind: "tweet", text: string, reply_to?: number, thread?: number}
 *   | {kind: "delete", tweet: number}
 *   | {kind: "add_person" | "remove_person" | "add_token" | "revoke_token", user: string}
 *   | {kind: RelationKind, user: string}
 *   | {kind: "schedule"} & Booking
 *   | Amendment} Change
 */

/** @typedef {{index: number, slot: number, route?: string, token?: string | null, link?: string | null}} Committed */
/** @typedef {Change & {index: number, slot: number, author: string, proposer: string, time: string, name?: string, hidden?: boolean}} LogEvent */
/** @typedef {{events: LogEvent[], stale: boolean}} Log */
/** @typedef {{code: string, message: string, appointments?: Appointment[], people?: string[]}} Problem */

/**
 * @typedef {{notice: "committed", write: Write | null, index: number}
 *   | {notice: "refused", write: Write | null, error: Problem}
 *   | {notice: "warning", message: string}} Notice
 */

/**
 * @typedef {object} Server
 * @property {string} name
 * @property {string} host
 * @property {number} proposer
 * @property {number} acceptor
 * @property {number} learner
 * @property {boolean} reachable
 * @property {boolean} voter
 * @property {"voter" | "observer"} [role] A node of version 1 does not say.
 * @property {boolean} diverged
 * @property {number | null} round_trip_ms
 * @property {number | null} bits_per_second
 * @property {number | null} loss_percent
 * @property {number} lag
 * @property {string} [url]
 */

/**
 * @typedef {object} Servers
 * @property {string} name
 * @property {string | null} cluster
 * @property {string | null} leader
 * @property {string} policy
 * @property {string} standing
 * @property {number} applied
 * @property {number} chosen
 * @property {string} digest
 * @property {boolean} writable
 * @property {string | null} waiting_for
 * @property {string | null} [cause]
 * @property {string[]} warnings
 * @property {number} pending
 * @property {number} queued
 * @property {{from: string, received_bytes: number, total_bytes: number} | null} download
 * @property {Server[]} nodes
 */

/** @typedef {Record<"sent" | "received_by_type" | "dropped_by_type" | "counters", Record<string, number>>} Stats */

/**
 * @typedef {{kind: "drop", role: string, count?: number, percent?: number, from?: string}
 *   | {kind: "delay", delay_ms: number, jitter_ms: number, from?: string}
 *   | {kind: "limit", bits_per_second: number, from?: string}} Fault
 */

/** @typedef {{rules: (Fault & {discarded: number})[]}} Faults */

/**
 * One of the page's views. Only the one on show has these called.
 * @typedef {object} View
 * @property {() => void} refresh Reads again what the log decides.
 * @property {() => void} draw Shows what is known now.
 * @property {() => void} [enter]
 * @property {() => void} [leave]
 * @property {() => void} [tick] Is called every second.
 */

export {};
