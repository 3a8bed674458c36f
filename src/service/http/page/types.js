// What the gateway sends. Only the type checker reads this file.

/**
 * A reading, as docs/variables.md describes it. A record's value is an object.
 * @typedef {number | boolean | string | null} Scalar
 * @typedef {Scalar | {[field: string]: Scalar}} Value
 * @typedef {{name: string, value: Value, unit: string | null, quality: "good" | "bad",
 *   reason: string | null, time: string | null, alarm: "low" | "high" | null,
 *   last_value?: Value, suspect_value?: Value,
 *   problem?: string, earlier_error?: boolean, flags?: string[]}} Reading
 */

/**
 * What /watch tells. The API's description explains these and the following.
 * @typedef {{name: string, node: string, description: string | null, type: string,
 *   unit: string | null, scaled: boolean, writable: boolean, min: Figure, max: Figure,
 *   alarm_low: Figure, alarm_high: Figure, poll_seconds: Figure, read_has_effect: boolean,
 *   history: boolean, revision: string | null}} Definition
 * @typedef {{route: string, name: string | null, type: string | null, online: boolean | null,
 *   variables: number, bad: number, alarms: number}} PlantNode
 * @typedef {{name: string | null, api: boolean, problems: string[], variables: number,
 *   polled: number, bad: number, reasons: Record<string, number>, alarms: number,
 *   first_alarms: {name: string, alarm: string}[],
 *   matching: number, simulated_until: string | null}} Summary
 * @typedef {{time: string, summary?: Summary, definitions?: Definition[], nodes?: PlantNode[],
 *   readings: Reading[]}} News
 */

/**
 * /registers and /identify.
 * @typedef {{number: number, name: string, path: string, type: string | null, memory: string,
 *   unit: string | null, description: string | null, read_has_effect: boolean,
 *   readable: boolean, harmless: boolean}} Register
 * @typedef {{number: number, name: string, type: string, registers: Register[]}} Channel
 * @typedef {{type: string | null, types: string[], channels: Channel[]}} Layout
 * @typedef {{address: number, presence: string, device: Figure, serial_number: string | null,
 *   name: string | null, type: string | null, is_of_declared_type: boolean | null}} Finding
 */

/**
 * /history, /trends and /journal.
 * @typedef {{time: string, min: number, mean: number, max: number,
 *   time_is_certain?: boolean}} Bucket
 * @typedef {{buckets: Bucket[], bucket_seconds: number, unit: string | null}} Buckets
 * @typedef {{name: string, unit: string | null, points: Figure[]}} Trend
 * @typedef {{time: string, last_time: string, count: number, kind: string, name: string | null,
 *   who: string | null, old_value: Value, value: Value, unit: string | null,
 *   outcome: string | null, detail: string | null, time_is_certain?: boolean}} Entry
 * @typedef {{entries: Entry[], next: string | null}} Journal
 */

/**
 * status.json, whose fields are explained by `pnet-gateway status --help`.
 * @typedef {number | null} Figure
 * @typedef {{age_seconds: number, load: Figure, response_seconds: Figure}} Point
 * @typedef {{baud: number, load: Figure, round_seconds: Figure, longest_round_seconds: Figure,
 *   missed_turns: number, bad_frames: number}} Bus
 * @typedef {{port: number, kind: string, address: number, place: string, up: boolean,
 *   listen_only: boolean, pending: number, transactions: number, failures: number, response_seconds: Figure,
 *   bus: Bus | null, history: Point[]}} Port
 * @typedef {{port: number, address: number, endpoint: string | null, up: boolean | null}} Peer
 * @typedef {{age_seconds: number, result: string, text: string}} Outcome
 * @typedef {{node: string, transactions: number, failures: number, last: Outcome | null}} Seen
 * @typedef {Outcome & {client: string, node: string, request: string, took_seconds: number,
 *   count: number}} Transaction
 * @typedef {{version: string, uptime_seconds: number, ports: Port[], peers: Peer[], nodes: Seen[],
 *   transactions: Transaction[], errors: Transaction[]}} Status
 */

/**
 * What fills the page below the banner.
 * @typedef {object} View
 * @property {string} tab The tab that it belongs to.
 * @property {() => Record<string, string>} [query] Which variables it wants to be told of.
 * @property {(summary: Summary) => import("./dom.js").Content[]} draw
 */

export {};
