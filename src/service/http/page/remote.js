// What a view fetches beside the stream of news. None of it touches a bus.

import { queryOf } from "./address.js";
import { ask, explain } from "./api.js";
import { onForget, redraw, state } from "./state.js";

/**
 * The latest answer of one route. Drawing asks for it, and is repeated once it has come.
 * @template T
 */
export class Remote {
  /** @type {{address: string, stamp?: unknown, isBusy?: boolean, value?: T, error?: string}} */
  #latest = { address: "" };

  /** @param {string} path */
  constructor(path) {
    this.path = path;
    onForget(() => (this.#latest = { address: "" }));
  }

  /**
   * It is fetched again when `stamp` changes, and each second after a failure.
   * @param {Record<string, string | string[]>} query @param {unknown} stamp
   */
  get(query, stamp) {
    const address = `${this.path}?${queryOf(query)}`;
    if (address !== this.#latest.address) this.#latest = { address };
    const latest = this.#latest;
    const wanted = latest.error ? state.heard : stamp;
    if (!latest.isBusy && (latest.stamp !== wanted || !("stamp" in latest))) {
      latest.isBusy = true;
      ask(address)
        .then((value) => Object.assign(latest, { value, error: undefined, stamp }))
        .catch((error) => Object.assign(latest, { error: explain(error), stamp: state.heard }))
        .finally(() => {
          latest.isBusy = false;
          redraw();
        });
    }
    return latest;
  }
}
