import type { Command, ServerError } from './protocol.js';

export type Fault =
  /** Resets both sides. */
  | 'reset'
  /** Drops all bytes from now on. Neither side learns of the other's close. */
  | 'silence'
  /** Resets the client's side. The server's stays open until `release()`. */
  | 'reset-client'
  /** Keeps the command or the reply until `release()`. */
  | 'hold'
  /** Resets the client's side; `release()` delivers the command late, then closes both. */
  | 'reset-client-and-hold'
  /** Answers with this error in the server's place. */
  | ServerError;

/** A command, or a step of the handshake: the server's greeting or the client's login. */
export type Exchange = Command | 'greeting' | 'login';

export interface RuleOptions {
  /** A RegExp is tried on the SQL of queries. Nothing precedes a greeting: `when` is moot there. */
  match: RegExp | ((command: Command) => boolean) | 'greeting' | 'login';
  /** 'before': the server never gets the command. 'after': it has begun to reply, unheard. */
  when: 'before' | 'after';
  fault: Fault;
  /** With 'after': this much of the reply passes first. A shorter reply leaves the rule armed. */
  afterBytes?: number;
  /** How many matches to strike; 1 by default. */
  times?: number;
}

export interface Injection {
  /** Resolves when the fault first strikes. */
  readonly fired: Promise<void>;
  /** How often it has struck. */
  readonly count: number;
  /** Lets go of whatever the rule holds, and disarms it. */
  readonly release: () => void;
}

export class Rule implements Injection {
  readonly options: RuleOptions;
  readonly fired: Promise<void>;
  count = 0;
  released = false;
  #unclaimed: number;
  #onFired!: () => void;
  readonly #onRelease: (() => void)[] = [];

  constructor(options: RuleOptions) {
    if (options.afterBytes !== undefined && options.when !== 'after') {
      throw new Error("afterBytes counts bytes of the reply, so it needs when: 'after'.");
    }
    if (typeof options.fault === 'object' && options.fault.sqlState.length !== 5) {
      throw new Error('An SQL state has five characters, such as HY000.');
    }
    this.options = options;
    this.#unclaimed = options.times ?? 1;
    this.fired = new Promise((resolve) => (this.#onFired = resolve));
  }

  /** Reserves a strike, so that connections waiting for replies together cannot exceed `times`. */
  claim(exchange: Exchange): boolean {
    if (this.released || this.#unclaimed <= 0 || !this.#matches(exchange)) return false;
    this.#unclaimed--;
    return true;
  }

  unclaim(): void {
    this.#unclaimed++;
  }

  fire(): void {
    this.count++;
    this.#onFired();
  }

  onRelease(action: () => void): void {
    this.#onRelease.push(action);
  }

  readonly release = (): void => {
    this.released = true;
    for (const action of this.#onRelease.splice(0)) action();
  };

  #matches(exchange: Exchange): boolean {
    const { match } = this.options;
    if (typeof match === 'string' || typeof exchange === 'string') return match === exchange;
    if (typeof match === 'function') return match(exchange);
    return exchange.type === 'query' && exchange.sql.search(match) !== -1;
  }
}
