// The calendar's JSON, and the types that its files share. Only the type checker reads this file.

/** @typedef {"accepted" | "tentative" | "declined"} Reply */
/** @typedef {"one" | "following" | "series"} Scope */
/** @typedef {{start: Date, end: Date}} Period */

/**
 * What a user says about an appointment. An all-day one runs between two midnights in UTC.
 * @typedef {object} Booking
 * @property {string} name
 * @property {string} start
 * @property {string} end
 * @property {string[]} participants
 * @property {boolean} [all_day]
 * @property {boolean} [free]
 * @property {boolean} [private]
 * @property {string} [location]
 * @property {string} [notes]
 * @property {string} [rrule]
 * @property {string} [zone]
 */

/**
 * @typedef {object} Facts
 * @property {number} id
 * @property {string} organizer
 * @property {string} [occurrence] In a series, the start that its rule gives this one.
 * @property {Record<string, Reply>} [replies]
 * @property {string[]} [guests]
 * @property {boolean} [clash]
 * @property {boolean} [masked] It is somebody else's, and private.
 */

/** @typedef {Booking & Facts} Appointment One occurrence. */
/** @typedef {{appointments: Appointment[], more: boolean, stale: boolean}} Appointments */

/**
 * An occurrence as it is shown. The `period` of an all-day one is between local midnights.
 * @typedef {Appointment & {key: string, period: Period, queued?: Amendment["kind"] | "schedule"}} Entry
 */

/**
 * A write about an appointment that exists. `changes` are what an edit makes of `occurrence`.
 * @typedef {object} Amendment
 * @property {"edit" | "cancel" | "restore" | "answer"} kind
 * @property {number} id
 * @property {string} name
 * @property {string} [occurrence]
 * @property {Scope} [scope]
 * @property {Partial<Booking>} [changes]
 */

/**
 * The week, the month or the agenda.
 * @typedef {object} Layout
 * @property {HTMLElement} element
 * @property {(day: Date) => Period} around The days on show, when `day` is chosen.
 * @property {(day: Date, steps: number) => Date} step
 * @property {(day: Date) => string} title
 * @property {(day: Date, entries: Entry[]) => void} draw
 * @property {(time: Date) => void} reveal Scrolls to `time`.
 */

export {};
