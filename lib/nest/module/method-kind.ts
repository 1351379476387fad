import { types } from 'node:util';
import type { Method } from './method-wrapping.js';

/** The body that TypeScript, SWC, Babel and esbuild give an async method for an old target. */
const COMPILED_ASYNC = /^[^{]*\{\s*return [\w$.(, ]*(?:__awaiter|__async|_async_?to_?generator)\b/i;
/** Arrow functions return without the word, and bound functions show no source. */
const OPAQUE = /^(?![^(=]+\()|\[native code\]/;
const RETURNS_VALUE = /\breturn\b(?!\s*[;}])/;
/** Anything after the list of parameters that could start work. */
const CALLS = /\(.*(?:[(`]|\bnew\b)/s;
const MENTIONS_PROMISES = /\.(?:then|catch|finally|execute\w*)\(|\bPromise\b|\basync\b/;

const sourceOf = (method: Method): string => Function.prototype.toString.call(method);

/** Whether a method returns the promise of its work. `unknown` shows only when it is called. */
export function kindOfMethod(method: Method): 'async' | 'synchronous' | 'unknown' {
  const source = sourceOf(method);
  if (types.isAsyncFunction(method) || COMPILED_ASYNC.test(source)) return 'async';
  if (OPAQUE.test(source)) return 'unknown';
  return RETURNS_VALUE.test(source) && CALLS.test(source) ? 'unknown' : 'synchronous';
}

/** A guess, for a call that cannot be tried out. */
export function seemsToReturnPromise(method: Method): boolean {
  return MENTIONS_PROMISES.test(sourceOf(method));
}
