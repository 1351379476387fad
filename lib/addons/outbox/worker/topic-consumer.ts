import { DeadlockError } from '../../../errors/query-errors.js';
import { setImmediate } from '../../../support/timing/clock.js';
import type { Dispatcher } from './dispatcher.js';
import type { Handler } from './handler.js';
import type { Outages } from './outages.js';

/** Claims one topic's messages, and never more than it can start at once. */
export class TopicConsumer {
  /** Claims and attempts that have not ended. None rejects. */
  readonly pending = new Set<Promise<unknown>>();
  readonly #handler: Handler;
  readonly #dispatcher: Dispatcher;
  readonly #outages: Outages;
  #freeSlots: number;
  #mayHaveDue = false;
  #isClaiming = false;
  #mustRewind = false;
  /** In a backlog, each claim goes on where the last one ended. */
  #continueFrom: string | undefined;

  constructor(handler: Handler, dispatcher: Dispatcher, outages: Outages) {
    this.#handler = handler;
    this.#dispatcher = dispatcher;
    this.#outages = outages;
    this.#freeSlots = handler.concurrency;
  }

  /** It knows of no message that it has yet to claim. */
  get needsPoll(): boolean {
    return !this.#mayHaveDue;
  }

  /** Has the next claim look from the start, for messages that were committed late or were locked. */
  rewind(): void {
    this.#mustRewind = true;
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
    const from = this.#mustRewind ? undefined : this.#continueFrom;
    this.#mayHaveDue = this.#mustRewind = false;
    try {
      const { topic } = this.#handler;
      const { messages, continueFrom } = await this.#dispatcher.claimer.claim(topic, limit, from);
      this.#outages.noteClaim();
      this.#continueFrom = continueFrom;
      // Only a claim that looked from the start can tell that nothing is left.
      this.#mayHaveDue ||= continueFrom !== undefined || from !== undefined;
      for (const message of messages) {
        this.#freeSlots--;
        this.#track(this.#dispatcher.dispatch(this.#handler, message), () => this.#freeSlots++);
      }
    } catch (error) {
      // Another worker has changed a message that the search was reading.
      if (error instanceof DeadlockError) this.#mayHaveDue = true;
      else if (!this.#dispatcher.isStopping) this.#outages.note(error);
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
