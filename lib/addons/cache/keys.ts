import type { CompiledQuery } from 'kysely';
import { fingerprintOf } from '../../support/encoding/value-codec.js';
import type { Runtime } from '../../connection/runtime/runtime.js';

/** Driver options that change what a query gives. */
const ROW_OPTIONS = [
  'timezone',
  'charset',
  'dateStrings',
  'decimalNumbers',
  'supportBigNumbers',
  'bigNumberStrings',
  'jsonStrings',
] as const;

function digest(value: unknown): string {
  return fingerprintOf(value, "A cached query's parameter").toString('base64url');
}

/** The store's keys. They are digests, so that they show no value, tag or address. */
export class Keys {
  /** The tag that every entry has. */
  readonly everything: string;
  readonly #namespace: string;
  readonly #schema: string | undefined;
  readonly #source: string;

  constructor(namespace: string, { name, settings }: Runtime) {
    const [endpoint] = settings.endpoints;
    const { host, port, socketPath, user, database } = endpoint;
    const plugins = settings.kysely.plugins?.map((plugin) => plugin.constructor.name);
    const rowOptions = ROW_OPTIONS.map((option) => endpoint[option]);
    // Only where it is set, so that other apps keep the keys of their stored entries.
    if (endpoint.sessionTimezone) rowOptions.push(endpoint.sessionTimezone);
    this.#namespace = namespace;
    this.#schema = database;
    this.#source = digest([name, host, port, socketPath, user, database, rowOptions, plugins]);
    this.everything = this.tag('');
  }

  /**
   * Free of the address and the user: an invalidation must reach instances that come to the same
   * data another way, and one too many costs only a query. For the same reason, releases must agree
   * on this key.
   */
  tag(tag: string): string {
    return `${this.#namespace}:tag:${digest([this.#schema, tag])}`;
  }

  entry({ sql, parameters }: CompiledQuery, tagKeys: readonly string[]): string {
    const values = parameters.map((value) => (ArrayBuffer.isView(value) ? bytesOf(value) : value));
    return `${this.#namespace}:rows:${digest([this.#source, sql, values, tagKeys])}`;
  }
}

function bytesOf({ buffer, byteOffset, byteLength }: ArrayBufferView): Buffer {
  return Buffer.from(buffer, byteOffset, byteLength);
}
