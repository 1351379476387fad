import fc from 'fast-check';
import { expect, it } from 'vitest';
import { SqlBuilder } from '../../lib/dialect/sql-builder.js';
import { seeded } from '../support/seeded.js';

function build(builder: SqlBuilder, parts: string[]) {
  builder.start();
  for (const part of parts) builder.append(part);
  return builder.text;
}

it('joins the parts, whatever it has joined before', () => {
  const builder = new SqlBuilder();
  const part = fc.constantFrom('', 'a', 'b', 'ab', 'x'.repeat(700), 'y'.repeat(3_000));
  const property = fc.property(fc.array(part), (parts) => {
    expect(build(builder, parts)).toBe(parts.join(''));
  });
  fc.assert(property, seeded(1_000));
});

it('stays right over more statements than it remembers', () => {
  const builder = new SqlBuilder();
  const numbers = Array.from({ length: 30_000 }, (_, index) => String(index % 25_000));
  const wrong = numbers.filter((n) => build(builder, ['select ', n, ';']) !== `select ${n};`);
  expect(wrong).toEqual([]);
});
