// What the gateway sends. Only the type checker reads this file, so it is not served.

/**
 * A reading, as docs/variables.md describes it. A record's value is an object.
 * @typedef {number | boolean | string | null} Scalar
 * @typedef {Scalar | {[field: string]: Scalar}} Value
 * @typedef {{name: string, value: Value, unit: string | null, quality: "good" | "bad",
 *   reason: string | null, time: string | null, last_value?: Value, suspect_value?: Value,
 *   problem?: string, earlier_error?: boolean, flags?: string[]}} Reading
 */

/**
 * plant.json: the counts of the whole plant, and one page of its variables.
 * @typedef {Reading & {node: string, description: string | null, type: string, scaled: boolean,
 *   writable: boolean, min: number | null, max: number | null, polled: boolean,
 *   read_has_effect: boolean, trend: (number | null)[]}} Variable
 * @typedef {{route: string, name: string | null, type: string | null, online: boolean | null,
 *   variables: number, bad: number}} PlantNode
 * @typedef {{name: string | null, time: string, api: boolean, problems: string[], total: number,
 *   polled: number, bad: number, matching: number, trend_seconds: number,
 *   types: {name: string, device_number: number | null}[], nodes: PlantNode[],
 *   variables: Variable[]}} Plant
 */

/**
 * node.json: what a node's type says that it has.
 * @typedef {{number: number, name: string, path: string, type: string | null, memory: string,
 *   unit: string | null, description: string | null, read_has_effect: boolean,
 *   readable: boolean}} Register
 * @typedef {{number: number, name: string | null, type: string, registers: Register[]}} Channel
 * @typedef {{route: string, name: string | null, type: string | null, channels: Channel[]}} Layout
 */

/**
 * status.json, whose fields are explained in docs/metrics.md.
 * @typedef {number | null} Figure
 * @typedef {{age_seconds: number, load: Figure, response_seconds: Figure}} Point
 * @typedef {{baud: number, load: Figure, round_seconds: Figure, longest_round_seconds: Figure,
 *   missed_turns: number, bad_frames: number}} Bus
 * @typedef {{port: number, kind: string, address: number, place: string, up: boolean,
 *   pending: number, transactions: number, failures: number, response_seconds: Figure,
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
 * @property {"plant" | "nodes" | "gateway"} tab The tab that it belongs to.
 * @property {() => Record<string, string>} [query] Which variables it wants from plant.json.
 * @property {() => Promise<void>} [load] Fetches what else it needs. It never touches a bus.
 * @property {(plant: Plant) => import("./dom.js").Content[]} draw
 */

export {};
