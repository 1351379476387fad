import type { EndpointSettings, Settings } from '../../config/settings.js';
import { isServerFull } from '../../errors/classify-connect-error.js';
import { ConnectionError } from '../../errors/connection-errors.js';
import type { ServerAddress } from '../../support/events/events.js';
import { onAbort, unlessAborted } from '../../support/timing/cancel-token.js';
import type { Connection } from './connection.js';
import { addressOf, describeEndpoint, openConnection } from './open-connection.js';
import { assertTakesWrites, PrimaryFinder } from './primary-finder.js';
import { identifySession, withSessionTag } from './session-identity.js';
import { Session, type SessionOwner } from './session.js';
import { setUp } from './set-up.js';

const ACCESS_DENIED = 1045;

/** Opens sessions: on the one server, or on whichever of several candidates is the primary. */
export class Connector {
  readonly #endpoints: readonly EndpointSettings[];
  readonly #settings: Settings;
  /** A sole server is accepted as it is, so that reads go on while it takes no writes. */
  readonly #finder: PrimaryFinder | undefined;
  /** What is being opened on the chosen candidate, and what is open there. */
  readonly #openings = new Set<AbortController>();
  readonly #connections = new Set<Connection>();
  #hasConnected = false;

  /** After `onMove`, no session opened before may be lent again. */
  constructor(
    endpoints: readonly EndpointSettings[],
    settings: Settings,
    onMove: (left: ServerAddress) => void,
  ) {
    this.#endpoints = endpoints;
    this.#settings = settings;
    if (endpoints.length === 1) return;
    this.#finder = new PrimaryFinder(endpoints, settings.pool, (left, isGone) => {
      onMove(addressOf(left));
      this.#leave(left, isGone);
    });
  }

  /** Where new sessions are opened, as far as is known. */
  get endpoint(): EndpointSettings {
    return this.#finder?.chosen ?? this.#endpoints[0]!;
  }

  async open(owner: SessionOwner, signal: AbortSignal): Promise<Session> {
    try {
      const session = await (this.#finder
        ? this.#openOnPrimary(this.#finder, owner, signal)
        : this.#openOn(this.#endpoints[0]!, owner, signal));
      this.#hasConnected = true;
      return session;
    } catch (error) {
      throw this.#allowForRotation(error);
    }
  }

  close(): void {
    this.#finder?.close();
  }

  async #openOnPrimary(
    finder: PrimaryFinder,
    owner: SessionOwner,
    signal: AbortSignal,
  ): Promise<Session> {
    let failure: { endpoint: EndpointSettings; error: unknown } | undefined;
    for (let tries = 0; tries <= this.#endpoints.length; tries++) {
      const endpoint = await unlessAborted(finder.find(), signal);
      if (endpoint === failure?.endpoint) break;
      const opening = new AbortController();
      const stopListening = onAbort(signal, (reason) => opening.abort(reason));
      this.#openings.add(opening);
      try {
        return await this.#openOn(endpoint, owner, opening.signal);
      } catch (error) {
        // A primary that is full is still the primary.
        if (signal.aborted || isServerFull(error)) throw error;
        failure = { endpoint, error };
        finder.doubt(endpoint);
      } finally {
        stopListening();
        this.#openings.delete(opening);
      }
    }
    throw failure!.error;
  }

  #openOn(endpoint: EndpointSettings, owner: SessionOwner, signal: AbortSignal): Promise<Session> {
    const tagged = withSessionTag(endpoint);
    const prepare = async (connection: Connection): Promise<Session> => {
      const facts = await setUp(connection, endpoint, this.#settings);
      if (this.#finder) {
        await assertTakesWrites(connection, endpoint, facts);
        this.#remember(connection);
      }
      const identity = await identifySession(connection, facts, tagged);
      const target = { endpoint, login: connection.driver.login, identity };
      return new Session(connection, target, facts, this.#settings, owner);
    };
    return openConnection(endpoint, signal, prepare, tagged.connectAttributes);
  }

  #remember(connection: Connection): void {
    for (const known of this.#connections) if (!known.isOpen) this.#connections.delete(known);
    this.#connections.add(connection);
  }

  /** Work on a server that still answers is left to end by itself, which tells its outcome. */
  #leave(endpoint: EndpointSettings, isGone: boolean): void {
    const message = `The primary has moved away from ${describeEndpoint(endpoint)}.`;
    const moved = (): unknown => new ConnectionError(message, { transient: true, inFlight: true });
    for (const opening of this.#openings) opening.abort(moved());
    if (isGone) for (const connection of this.#connections) connection.abandon(moved());
    this.#connections.clear();
  }

  /** While a password is being rotated, the server and its source can disagree for a moment. */
  #allowForRotation(error: unknown): unknown {
    const { password, credentials } = this.#endpoints[0]!;
    const rotates =
      this.#hasConnected && (typeof password === 'function' || credentials !== undefined);
    if (!rotates || !(error instanceof ConnectionError) || error.errno !== ACCESS_DENIED)
      return error;
    const { message, code, errno, sqlState } = error;
    return new ConnectionError(message, { code, errno, sqlState, transient: true });
  }
}
