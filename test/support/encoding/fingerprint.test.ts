import { createHash } from 'node:crypto';
import { runInNewContext } from 'node:vm';
import { EncodingError } from 'nestjs-steady-mysql';
import ts from 'typescript';
import { expect, it } from 'vitest';
import { fingerprintOf } from '../../../lib/support/encoding/value-codec.js';

const fingerprint = (value: unknown) => fingerprintOf(value, 'It').toString('hex');

const MONEY = `class Money {
  currency = 'EUR';
  #cents;
  constructor(cents) { this.#cents = cents; }
}`;

function compiledFor(target: ts.ScriptTarget) {
  const { outputText } = ts.transpileModule(MONEY, { compilerOptions: { target } });
  return runInNewContext(`${outputText}; Money`);
}

const Money = compiledFor(ts.ScriptTarget.ES2022);

const labelled = (value: object) => Object.assign(value, { currency: 'EUR' });

it.each<[string, unknown]>([
  ['a private field', new Money(5)],
  ['a private field of a parent class', new (class Price extends Money {})()],
  ['a private field that was compiled away', new (compiledFor(ts.ScriptTarget.ES2021))(5)],
  ['its prototype', labelled(Object.create({ cents: 5 }))],
  ['a URL', labelled(new URL('https://example.com/5'))],
  ['a Map', labelled(new Map([['cents', 5]]))],
  ['a RegExp', labelled(/5/)],
  ['an ArrayBuffer', labelled(new ArrayBuffer(5))],
  ['a boxed number', labelled(Object(5))],
  ['a boxed bigint', Object(5n)],
])('refuses an object with state in %s, and says where it is', (_, value) => {
  expect(() => fingerprint({ lines: [value] })).toThrow(EncodingError);
  expect(() => fingerprint({ lines: [value] })).toThrow(
    /value\.lines\[0\].*idempotencyFingerprint/,
  );
});

const CENTS = Symbol('cents');

it.each<[string, (cents: number) => unknown]>([
  ['a symbol key', (cents) => ({ currency: 'EUR', [CENTS]: cents })],
  ['a non-enumerable property', (value) => Object.defineProperty({}, 'cents', { value })],
  ['a non-enumerable getter', (cents) => Object.defineProperty({}, 'cents', { get: () => cents })],
  ['a property of an array', (cents) => Object.assign([1], { cents })],
  ["an error's message", (cents) => labelled(new Error(`${cents}`))],
  ['a boxed string', (cents) => Object(`${cents}`)],
])('tells values apart by %s', (_, make) => {
  expect(fingerprint(make(5))).not.toBe(fingerprint(make(5000)));
  expect(fingerprint(make(5))).toBe(fingerprint(make(5)));
});

it('keeps the stored fingerprints of plain objects and DTOs', () => {
  const format = (dto: Dto) => `${dto.cents} cents`;
  const _ = { get: Reflect.get, set: Reflect.set };
  class Dto {
    static #made = 0;
    color = '#fff';
    cents = 0;
    constructor(given: object) {
      Object.assign(this, given);
      Dto.#made += this.#one();
    }
    static get made() {
      return Dto.#made;
    }
    get euros() {
      return this.cents / 100;
    }
    get label() {
      return format(this);
    }
    get amount() {
      return _.get(this, 'cents');
    }
    reset() {
      _.set(this, 'cents', 0);
    }
    get json() {
      return JSON.stringify(this);
    }
    #one() {
      return 1;
    }
  }
  const fields = { color: '#fff', cents: 5, note: undefined };
  const stored = createHash('sha256')
    .update('[{"cents":5,"color":"#fff"},{"0":7},{"$":"date","v":"0"}]')
    .digest('hex');
  for (const value of [
    fields,
    new Dto(fields),
    Object.defineProperty({ ...fields }, 'toString', { value: () => 'five cents' }),
    { ...fields, [Symbol('bookkeeping')]: { seen: new Map() } },
    Object.assign(Object.create(null), fields),
    Object.assign(Object.create(Object.create(null)), fields),
    Object.assign(runInNewContext('({})'), fields),
  ]) {
    expect(fingerprint([value, Uint8Array.of(7), new Date(0)])).toBe(stored);
  }
});
