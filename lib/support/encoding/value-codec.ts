import { createHash } from 'node:crypto';
import { types } from 'node:util';
import { EncodingError } from '../../errors/input-errors.js';
import { hasHiddenState, unlistedKeys } from './hidden-state.js';
import { isPlain } from './is-plain.js';

// Format 1 is JSON: {"format":1,"value":…}. What JSON lacks is written {"$":"<tag>","v":…}.
// This text is stored, so a change needs a new number, and every old number must stay readable.
const FORMAT = 1;

type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

interface Walk {
  /** What the value is, for messages. */
  readonly subject: string;
  /** Compare by content: keys are sorted, absent and undefined are alike, classes are ignored. */
  readonly canonical: boolean;
  readonly ancestors: Set<object>;
}

const tagged = (tag: string, v: Json = null): Json => ({ $: tag, v });

function refuse(what: string, path: string, walk: Walk): never {
  const [action, advice] = walk.canonical
    ? [
        'compared',
        ' With @Transactional, idempotencyFingerprint can pick these from the arguments.',
      ]
    : ['stored', ''];
  throw new EncodingError(
    `${walk.subject} cannot be ${action}: ${path} is ${what}. Use plain objects, arrays, ` +
      `strings, numbers, booleans, null, undefined, bigints, Dates and Buffers.${advice}`,
  );
}

const classOf = (value: object): string => `a ${value.constructor?.name || 'class instance'}`;

function objectToJson(value: object, path: string, walk: Walk): Json {
  if (Array.isArray(value)) {
    return Array.from(value, (item, index) => toJson(item, `${path}[${index}]`, walk));
  }
  let entries: [string, unknown][] = Object.entries(value);
  // An instance with no fields in sight would compare equal to every other.
  const showsContent = walk.canonical && entries.length > 0;
  if (!isPlain(value) && !showsContent) refuse(classOf(value), path, walk);
  if (walk.canonical) {
    entries = entries.filter(([, item]) => item !== undefined).sort(([a], [b]) => (a < b ? -1 : 1));
  }
  const encoded = entries.map(([key, item]): [string, Json] => [
    key,
    toJson(item, `${path}.${key}`, walk),
  ]);
  return Object.hasOwn(value, '$') ? tagged('entries', encoded) : Object.fromEntries(encoded);
}

/** Libraries keep methods and bookkeeping in such properties. What is not data is left out. */
function unlistedEntry(key: string, item: unknown, walk: Walk): Json[] {
  try {
    return [[key, toJson(item, key, { ...walk, ancestors: new Set(walk.ancestors) })]];
  } catch (error) {
    if (error instanceof EncodingError) return [];
    throw error;
  }
}

/** All of an object's state. One that has only ordinary properties keeps the form it always had. */
function wholeObjectToJson(value: object, path: string, walk: Walk): Json {
  if (hasHiddenState(value)) refuse(`${classOf(value)} with private state`, path, walk);
  const listed = objectToJson(value, path, walk);
  const unlisted = unlistedKeys(value)
    .map((key): [string, unknown] => [String(key), Reflect.get(value, key)])
    .filter(([, item]) => item !== undefined)
    .sort(([a], [b]) => Number(a > b) - Number(a < b))
    .flatMap(([key, item]) => unlistedEntry(key, item, walk));
  return unlisted.length === 0 ? listed : tagged('unlisted', [listed, unlisted]);
}

function toJson(value: unknown, path: string, walk: Walk): Json {
  if (value === null || typeof value === 'string' || typeof value === 'boolean') return value;
  if (value === undefined) return tagged('undefined');
  if (typeof value === 'bigint') return tagged('bigint', String(value));
  if (typeof value === 'number') {
    if (Object.is(value, -0)) return tagged('number', '-0');
    return Number.isFinite(value) ? value : tagged('number', String(value));
  }
  if (typeof value !== 'object') refuse(`a ${typeof value}`, path, walk);
  if (types.isDate(value)) return tagged('date', String(value.getTime()));
  if (Buffer.isBuffer(value)) return tagged('buffer', value.toString('base64'));
  if (walk.ancestors.has(value)) refuse('a circular reference', path, walk);
  walk.ancestors.add(value);
  const json = (walk.canonical ? wholeObjectToJson : objectToJson)(value, path, walk);
  walk.ancestors.delete(value);
  return json;
}

function fromEntries(entries: [string, Json][]): unknown {
  return Object.fromEntries(entries.map(([key, item]) => [key, fromJson(item)]));
}

function fromJson(json: Json): unknown {
  if (typeof json !== 'object' || json === null) return json;
  if (Array.isArray(json)) return json.map(fromJson);
  const text = json['v'] as string;
  switch (json['$']) {
    case undefined:
      return fromEntries(Object.entries(json));
    case 'entries':
      return fromEntries(json['v'] as [string, Json][]);
    case 'undefined':
      return undefined;
    case 'bigint':
      return BigInt(text);
    case 'number':
      return Number(text);
    case 'date':
      return new Date(Number(text));
    case 'buffer':
      return Buffer.from(text, 'base64');
    default:
      throw new EncodingError('A stored value has a tag that this version does not know.');
  }
}

/** Text from which `decodeValue` gives back an equal value. What would not come back is refused. */
export function encodeValue(value: unknown, subject: string): string {
  const walk = { subject, canonical: false, ancestors: new Set<object>() };
  return JSON.stringify({ format: FORMAT, value: toJson(value, 'value', walk) });
}

export function decodeValue(text: string): unknown {
  const { format, value } = JSON.parse(text) as { format: unknown; value: Json };
  if (format !== FORMAT) {
    throw new EncodingError(`A stored value has format ${String(format)}; this version reads 1.`);
  }
  return fromJson(value);
}

/** A SHA-256 hash of a value's content. A value whose content cannot all be read is refused. */
export function fingerprintOf(value: unknown, subject: string): Buffer {
  const json = toJson(value, 'value', { subject, canonical: true, ancestors: new Set() });
  return createHash('sha256').update(JSON.stringify(json)).digest();
}
