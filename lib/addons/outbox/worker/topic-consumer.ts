import { DeadlockError, LockTimeoutError } from '../../../errors/query-errors.js';
import { setImmediate } from '../../../support/timing/clock.js';
import type { Claimer } from '../storage/claimer.js';
import type { Dispatcher } from './dispatcher.js';
import type { Handler } from './handler.js';
import type { Outages } from './outages.js';

/** Claims one topic's messages, and never more than it can start at once. */
export class TopicConsumer {
  /** Claims and attempts that have not ended. None rejects. */
  readonly pending = new Set<Promise<unknown>>();
  readonly #handler: Handler;
  readonly #claimer: Claimer;
  readonly #dispatcher: Dispatcher;
  readonly #outages: Outages;
  #freeSlots: number;
  #mayHaveDue = false;
  #isClaiming = false;

  constructor(handler: Handler, claimer: Claimer, dispatcher: Dispatcher, outages: Outages) {
    this.#handler = handler;
    this.#claimer = claimer;
    this.#dispatcher = dispatcher;
    this.#outages = outages;
    this.#freeSlots = handler.concurrency;
  }

  /** It knows of no message that it has yet to claim. */
  get needsPoll(): boolean {
    return !this.#mayHaveDue;
  }

  wake(): void {
    this.#mayHaveDue = true;
    this.#claimIfUseful();
  }

  #claimIfUseful(): void {
    if (this.#isClaiming || !this.#mayHaveDue || this.#freeSlots === 0) return;
    if (this.#dispatcher.isStopping) return;
    this.#isClaiming = true;
    this.#track(this.#claim(), () => (this.#isClaiming = false));
  }

  async #claim(): Promise<void> {
    // Slots that come free in this turn of the event loop are filled by one claim.
    await new Promise((resolve) => setImmediate(resolve));
    const limit = this.#freeSlots;
    this.#mayHaveDue = false;
    try {
      const messages = await this.#claimer.claim(this.#handler.topic, limit);
      this.#outages.noteClaim();
      this.#mayHaveDue ||= messages.length === limit;
      for (const message of messages) {
        this.#freeSlots--;
        this.#track(this.#dispatcher.dispatch(this.#handler, message), () => this.#freeSlots++);
      }
    } catch (error) {
      // In a cluster, a worker on another node has won the same messages.
      if (error instanceof DeadlockError) this.#mayHaveDue = true;
      else if (!this.#dispatcher.isStopping && !(error instanceof LockTimeoutError)) {
        this.#outages.note(error);
      }
    }
  }

  #track(work: Promise<unknown>, onEnd: () => void): void {
    const ending = work.then(() => {
      this.pending.delete(ending);
      onEnd();
      this.#claimIfUseful();
    });
    this.pending.add(ending);
  }
}
