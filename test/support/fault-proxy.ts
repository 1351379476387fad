import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { Link, resetSocket, type Target } from './proxy/link.js';
import type { Command } from './proxy/protocol.js';
import { Rule, type Injection, type RuleOptions } from './proxy/rule.js';

export type { Command, ServerError } from './proxy/protocol.js';
export type { Fault, Injection, RuleOptions } from './proxy/rule.js';

/** What a new connection meets. 'refuse' resets it on arrival, so it counts as accepted. */
export type Mode = 'forward' | 'refuse' | 'silent';

/**
 * A loopback proxy that reads the MySQL protocol, to break a connection at an exact moment.
 * It expects one command in flight per connection. TLS passes through, but hides the commands.
 *
 * @example
 * const proxy = await FaultProxy.start(database);
 * const lostReply = proxy.inject({ match: /^COMMIT/i, when: 'after', fault: 'reset' });
 * // Connect to database.urlVia(proxy), and commit.
 * await lostReply.fired;
 */
export class FaultProxy {
  /** Added to every round trip. */
  delayMs = 0;
  /** Whether `commands` is kept. Turn it off for long runs. */
  logging = true;

  // Half-open, or Node would answer a client's close on a connection that is meant to be silent.
  readonly #listener = createServer({ allowHalfOpen: true, noDelay: true }, (client) =>
    this.#accept(client),
  );
  readonly #links = new Set<Link>();
  #rules: Rule[] = [];
  #commands: Command[] = [];
  #mode: Mode = 'forward';
  #target!: Target;
  #accepted = 0;
  #port = 0;

  static async start(target: Target): Promise<FaultProxy> {
    const proxy = new FaultProxy();
    proxy.retarget(target);
    await once(proxy.#listener.listen(0, '127.0.0.1'), 'listening');
    proxy.#port = (proxy.#listener.address() as AddressInfo).port;
    return proxy;
  }

  get port(): number {
    return this.#port;
  }

  /** The connections that are open on the client's side, silenced ones included. */
  get connections(): number {
    return [...this.#links].filter((link) => link.clientConnected).length;
  }

  /** The connections ever accepted, in any mode. */
  get accepted(): number {
    return this.#accepted;
  }

  /** What clients have sent since their handshakes, whether or not it reached the server. */
  get commands(): readonly Command[] {
    return this.#commands;
  }

  clearLog(): void {
    this.#commands = [];
  }

  /** Sends new connections elsewhere, as a failover does. */
  retarget({ port, host }: Target): void {
    this.#target = { port, host };
  }

  setMode(mode: Mode): void {
    this.#mode = mode;
  }

  /** Arms a fault. Where several rules match, the oldest strikes. */
  inject(options: RuleOptions): Injection {
    const rule = new Rule(options);
    this.#rules.push(rule);
    return rule;
  }

  resetAll(): void {
    for (const link of this.#links) link.reset();
  }

  /** Turns the existing connections into black holes. New connections work. */
  silenceAll(): void {
    for (const link of this.#links) link.silence();
  }

  /** Forwards again, closes silenced and half-reset connections, and releases every rule. */
  heal(): void {
    this.#mode = 'forward';
    for (const link of this.#links) if (link.severed) link.reset();
    for (const rule of this.#rules.splice(0)) rule.release();
  }

  async close(): Promise<void> {
    this.resetAll();
    this.#rules = [];
    await new Promise((resolve) => this.#listener.close(resolve));
  }

  #accept(client: Socket): void {
    const id = ++this.#accepted;
    if (this.#mode === 'refuse') return resetSocket(client.on('error', () => {}));
    const link: Link = new Link(id, client, this.#mode === 'silent' ? undefined : this.#target, {
      delayMs: () => this.delayMs,
      record: (command) => {
        if (this.logging) this.#commands.push(command);
      },
      claimRule: (exchange) => this.#rules.find((rule) => rule.claim(exchange)),
      onClosed: () => this.#links.delete(link),
    });
    this.#links.add(link);
  }
}
