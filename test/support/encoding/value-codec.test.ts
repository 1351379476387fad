import fc from 'fast-check';
import { expect, it } from 'vitest';
import {
  decodeValue,
  encodeValue,
  fingerprintOf,
} from '../../../lib/support/encoding/value-codec.js';

it('gives back an equal value', () => {
  const key = fc.oneof(fc.constantFrom('$', 'v', '__proto__', 'toJSON'), fc.string());
  const values = [
    fc.double(),
    fc.bigInt(),
    fc.date(),
    fc.string({ unit: 'binary' }),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    fc.constantFrom(null, undefined, true),
  ];
  fc.assert(
    fc.property(fc.anything({ key, values }), (value) => {
      expect(decodeValue(encodeValue(value, 'It'))).toStrictEqual(value);
    }),
    { seed: 1, numRuns: 500 },
  );
});

it('refuses what would not come back, and says where it is', () => {
  const cycle: Record<string, unknown> = {};
  cycle['self'] = cycle;
  class Money {
    cents = 1;
  }
  expect(() => encodeValue({ a: [new Money()] }, 'It')).toThrow('value.a[0] is a Money');
  expect(() => encodeValue({ run() {} }, 'It')).toThrow('value.run is a function');
  expect(() => encodeValue(cycle, 'It')).toThrow('value.self is a circular reference');
  expect(() => decodeValue('{"format":2,"value":1}')).toThrow('format 2');
});

it('fingerprints by content, and refuses content it cannot see', () => {
  class Dto {
    b = 2;
    a = 1;
  }
  expect(fingerprintOf(new Dto(), 'It')).toEqual(fingerprintOf({ a: 1, b: 2 }, 'It'));
  expect(fingerprintOf([1, 2], 'It')).not.toEqual(fingerprintOf([2, 1], 'It'));
  expect(() => fingerprintOf(new Set([1]), 'It')).toThrow('a Set');
});
