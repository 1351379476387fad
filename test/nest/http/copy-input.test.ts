import fc from 'fast-check';
import { expect, it } from 'vitest';
import { copyInput } from '../../../lib/nest/http/copy-input.js';

function objectsIn(value: unknown): unknown[] {
  if (typeof value !== 'object' || value === null) return [];
  return [value, ...Object.values(value).flatMap(objectsIn)];
}

it('copies any JSON, and shares no part of it', () => {
  fc.assert(
    fc.property(fc.json(), (json) => {
      const value = JSON.parse(json);
      const copy = copyInput(value);
      expect(JSON.stringify(copy)).toBe(JSON.stringify(value));
      const parts = new Set(objectsIn(value));
      expect(objectsIn(copy).some((part) => parts.has(part))).toBe(false);
    }),
    { seed: 7 },
  );
});

it('keeps a key named __proto__ as data', () => {
  const copy = copyInput(JSON.parse('{"__proto__":{"admin":true}}'));
  expect(copy.admin).toBeUndefined();
  expect(Object.keys(copy)).toEqual(['__proto__']);
});

it('takes any depth, cycles, bytes and instances', () => {
  const deep = JSON.parse('['.repeat(50_000) + ']'.repeat(50_000));
  const input: any = { deep, bytes: Buffer.from('a'), url: new URL('mysql://x') };
  input.self = input;
  const copy = copyInput(input);
  input.bytes.fill(0);
  expect(copy.deep[0] === deep[0]).toBe(false);
  expect(copy.self === copy).toBe(true);
  expect(copy.bytes.toString()).toBe('a');
  expect(copy.url).toBe(input.url);
});
