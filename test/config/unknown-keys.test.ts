import { expect, it } from 'vitest';
import { nested } from '../../lib/config/fields.js';
import { readOptions } from '../../lib/config/section.js';
import { problemsOf } from './problems-of.js';

it('suggests the nearest key, or else lists them all', () => {
  const options = { ttl: 1, tll: 2, perfix: 3, colour: 4, unset: undefined };
  expect(problemsOf(() => readOptions({ ttl: nested, prefix: nested }, options, 'cache'))).toEqual([
    'cache.tll is unknown; did you mean "ttl"?',
    'cache.perfix is unknown; did you mean "prefix"?',
    'cache.colour is unknown; the options are ttl, prefix',
  ]);
});
