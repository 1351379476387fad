import { request } from 'node:http';
import { TRANSFERS_PER_SECOND } from './limits.js';

/** Each app has this many payers, and as many payees. */
const PAYERS = 1_000;

/** Sends every app the same transfers at the same moments, whether or not it keeps up. */
export class Traffic {
  /** For each app, its transfers as `{ from, to, answer }`. The answer is absent until it comes. */
  sent;
  #ports;
  #timer;

  constructor(ports) {
    this.#ports = ports;
    this.sent = ports.map(() => []);
  }

  /** Transfers for each app so far. */
  get count() {
    return this.sent[0].length;
  }

  get isAnswered() {
    return this.sent.every((transfers) => transfers.every(({ answer }) => answer));
  }

  start() {
    this.#timer = setInterval(() => this.#sendToAll(), 1_000 / TRANSFERS_PER_SECOND);
  }

  stop() {
    clearInterval(this.#timer);
  }

  #sendToAll() {
    const number = this.count;
    this.#ports.forEach((port, app) => {
      const transfer = accountsOf(app, number);
      this.sent[app].push(transfer);
      const path = `/${transfer.from}/${transfer.to}`;
      // No error listener: an app that cannot be reached ends the demo, and is not counted.
      request({ host: '127.0.0.1', port, path, method: 'POST', agent: false }, (response) => {
        transfer.answer = response.resume().statusCode === 201 ? 'acknowledged' : 'failed';
      }).end();
    });
  }
}

/**
 * No two transfers have the same pair, so a row tells which one stored it. Apps share no account,
 * and a payer is never a payee, so nothing deadlocks.
 */
function accountsOf(app, number) {
  const first = 1 + app * 2 * PAYERS;
  const round = Math.floor(number / PAYERS);
  return { from: first + (number % PAYERS), to: first + PAYERS + ((number + round) % PAYERS) };
}
