import type { Runtime } from '../../connection/runtime/runtime.js';
import { now } from '../../support/timing/clock.js';
import type { PingCheckOptions } from './options.js';
import { probe, type Verdict } from './probe.js';

/** Shares a probe among callers who ask the same, and times the outage that the probes see. */
export class Prober {
  readonly #runtime: Runtime;
  readonly #running = new Map<string, Promise<Verdict>>();
  #outage: { readonly since: number; readonly signsOfLife: number } | undefined;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** The time since a probe first failed, or 0 if anything has succeeded since. */
  get downMs(): number {
    return this.#isOutageUnbroken() ? now() - this.#outage!.since : 0;
  }

  ask(options: Required<PingCheckOptions>): Promise<Verdict> {
    const question = `${options.timeout}/${options.writable}`;
    let answer = this.#running.get(question);
    if (!answer) {
      answer = probe(this.#runtime, options).then((verdict) => {
        this.#running.delete(question);
        this.#record(verdict);
        return verdict;
      });
      this.#running.set(question, answer);
    }
    return answer;
  }

  #record(verdict: Verdict): void {
    if (verdict === 'up' || verdict === 'read-only') this.#outage = undefined;
    else if (!this.#isOutageUnbroken()) {
      this.#outage = { since: now(), signsOfLife: this.#signsOfLife() };
    }
  }

  #isOutageUnbroken(): boolean {
    return this.#outage?.signsOfLife === this.#signsOfLife();
  }

  /** It grows whenever the database works, also between two probes. */
  #signsOfLife(): number {
    return this.#runtime.reporter.successes + this.#runtime.primary.stats().opened;
  }
}
