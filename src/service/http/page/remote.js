// What a view fetches beside the stream of news. None of it touches a bus.

/** @typedef {Record<string, string | string[]>} Query */
import { queryOf } from "./address.js";
import { Refusal, ask, explain } from "./api.js";
import { onForget, redraw, state } from "./state.js";

/**
 * The latest answer of one route. Drawing asks for it, and is repeated once it has come.
 * @template T
 */
export class Remote {
  /**
   * `query` is the one that `value` answers.
   * @type {{key: string, asked?: string, isBusy?: boolean, mayRecover?: boolean, value?: T,
   *   query?: Query, error?: string}}
   */
  #latest = { key: "" };

  /** @param {string} path */
  constructor(path) {
    this.path = path;
    onForget(() => (this.#latest = { key: "" }));
  }

  /**
   * It is fetched again when the query or `stamp` changes, and each second after a failure that
   * may pass. Meanwhile the last answer is given, unless `key` has changed.
   * @param {Query} query @param {number} stamp
   */
  get(query, stamp, key = `?${queryOf(query)}`) {
    if (key !== this.#latest.key) this.#latest = { key };
    const latest = this.#latest;
    const address = `${this.path}?${queryOf(query)}`;
    const wanted = () => `${address} ${latest.mayRecover ? state.heard : stamp}`;
    if (latest.isBusy || latest.asked === wanted()) return latest;
    latest.isBusy = true;
    ask(address)
      .then((value) => Object.assign(latest, { value, query, error: undefined, mayRecover: false }))
      .catch((error) => {
        const mayRecover = !(error instanceof Refusal) || error.status >= 500;
        Object.assign(latest, { error: explain(error), mayRecover });
      })
      .finally(() => {
        Object.assign(latest, { isBusy: false, asked: wanted() });
        redraw();
      });
    return latest;
  }
}
