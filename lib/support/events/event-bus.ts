import type { DatabaseEvent, DatabaseEventType } from './events.js';

type Listener = (event: DatabaseEvent) => unknown;

/** Calls listeners at once, in the emitter's async context. A listener cannot fail the emitter. */
export class EventBus {
  // The arrays are replaced, never changed, so a listener may unsubscribe while it runs.
  readonly #listeners = new Map<DatabaseEventType | 'all', readonly Listener[]>();
  #hasCatchAll = false;

  /** Hot paths ask first, so that an event nobody hears is never built. */
  wants(type: DatabaseEventType): boolean {
    return this.#hasCatchAll || this.#listeners.has(type);
  }

  /** Returns how to stop listening. */
  on<Type extends DatabaseEventType>(
    type: Type,
    listener: (event: DatabaseEvent<Type>) => unknown,
  ): () => void {
    return this.#add(type, (event) => listener(event as never));
  }

  onAll(listener: Listener): () => void {
    return this.#add('all', (event) => listener(event));
  }

  emit(event: DatabaseEvent): void {
    for (const listener of this.#listeners.get(event.type) ?? []) this.#call(listener, event);
    if (!this.#hasCatchAll) return;
    for (const listener of this.#listeners.get('all') ?? []) this.#call(listener, event);
  }

  #add(key: DatabaseEventType | 'all', listener: Listener): () => void {
    this.#replace(key, (listeners) => [...listeners, listener]);
    return () => this.#replace(key, (listeners) => listeners.filter((each) => each !== listener));
  }

  #replace(
    key: DatabaseEventType | 'all',
    change: (listeners: readonly Listener[]) => Listener[],
  ): void {
    const listeners = change(this.#listeners.get(key) ?? []);
    if (listeners.length > 0) this.#listeners.set(key, listeners);
    else this.#listeners.delete(key);
    this.#hasCatchAll = this.#listeners.has('all');
  }

  #call(listener: Listener, event: DatabaseEvent): void {
    try {
      const result = listener(event);
      if (result instanceof Promise) result.catch((error: unknown) => this.#report(error, event));
    } catch (error) {
      this.#report(error, event);
    }
  }

  #report(error: unknown, during: DatabaseEvent): void {
    if (during.type === 'background-error') return;
    this.emit({ type: 'background-error', task: 'listener', error });
  }
}
