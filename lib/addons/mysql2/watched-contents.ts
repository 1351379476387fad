import { types } from 'node:util';
import type { Watched } from './watched-object.js';

/** Comparing this many bytes takes about as long as comparing one property. */
const BYTES_PER_PROPERTY = 256;

/** Access to the state of a built-in object, which is not in its properties. */
interface Contents<Copy> {
  readonly size: number;
  copy(): Copy;
  equals(copy: Copy): boolean;
  write(copy: Copy): void;
}

class WatchedContents<Copy> implements Watched {
  readonly size: number;
  readonly #contents: Contents<Copy>;
  readonly #original: Copy;
  #lastSeen: Copy;
  #hasUnexplainedChange = false;

  constructor(contents: Contents<Copy>) {
    this.size = contents.size + 1;
    this.#contents = contents;
    this.#original = this.#lastSeen = contents.copy();
  }

  get children(): Iterable<unknown> {
    return Array.isArray(this.#original) ? this.#original : [];
  }

  get canRestore(): boolean {
    return !this.#hasUnexplainedChange || this.#contents.equals(this.#original);
  }

  look(areChangesOwn: boolean): void {
    if (this.#contents.equals(this.#lastSeen)) return;
    this.#hasUnexplainedChange ||= !areChangesOwn;
    this.#lastSeen = this.#contents.copy();
  }

  restore(): void {
    if (!this.#contents.equals(this.#original)) this.#contents.write(this.#original);
  }
}

const areSame = (left: readonly unknown[], right: readonly unknown[]): boolean =>
  left.length === right.length && left.every((each, index) => Object.is(each, right[index]));

const ofDate = (date: Date): Contents<number> => ({
  size: 0,
  copy: () => date.getTime(),
  equals: (time) => Object.is(date.getTime(), time),
  write: (time) => void date.setTime(time),
});

const ofSet = (set: Set<unknown>): Contents<unknown[]> => ({
  size: set.size,
  copy: () => [...set],
  equals: (members) => areSame([...set], members),
  write(members) {
    set.clear();
    for (const member of members) set.add(member);
  },
});

/** The copy has keys and values in turn. */
const ofMap = (map: Map<unknown, unknown>): Contents<unknown[]> => ({
  size: 2 * map.size,
  copy: () => [...map].flat(),
  equals: (items) => areSame([...map].flat(), items),
  write(items) {
    map.clear();
    for (let index = 0; index < items.length; index += 2) map.set(items[index], items[index + 1]);
  },
});

const ofBytes = (bytes: Uint8Array): Contents<Buffer> => ({
  size: Math.floor(bytes.length / BYTES_PER_PROPERTY),
  copy: () => Buffer.from(bytes),
  equals: (copy) => copy.equals(bytes),
  write(copy) {
    // A buffer that was transferred to another thread is empty for good.
    if (bytes.length === copy.length) bytes.set(copy);
  },
});

/** Undefined unless `value` is a date, a set, a map or binary data. */
export function watchContents(value: object): Watched | undefined {
  if (types.isDate(value)) return new WatchedContents(ofDate(value));
  if (types.isSet(value)) return new WatchedContents(ofSet(value));
  if (types.isMap(value)) return new WatchedContents(ofMap(value));
  if (ArrayBuffer.isView(value) && value.byteLength > 0) {
    const bytes = new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
    return new WatchedContents(ofBytes(bytes));
  }
  if (types.isArrayBuffer(value) && value.byteLength > 0) {
    return new WatchedContents(ofBytes(new Uint8Array(value)));
  }
  return undefined;
}
