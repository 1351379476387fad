import type { EventBus } from '../../support/events/event-bus.js';
import { currentContext, type RequestScope } from '../../transaction/state/context.js';
import { ShapeCache } from './shape.js';

const SHAPES_PER_REQUEST = 1_000;

interface Tally {
  readonly counts: Map<string, number>;
  readonly reported: Set<string>;
}

/** Reports, once for each request and shape, that the shape has run `threshold` times. */
export function watchRepeatedQueries(
  events: EventBus,
  threshold: number,
  report: (handler: string, sql: string) => void,
): void {
  const tallies = new WeakMap<RequestScope, Tally>();
  const shapes = new ShapeCache();

  events.on('query', ({ sql, error }) => {
    const { request } = currentContext();
    if (!request || error) return;
    let tally = tallies.get(request);
    if (!tally) tallies.set(request, (tally = { counts: new Map(), reported: new Set() }));
    const { counts, reported } = tally;
    const { key, text } = shapes.of(sql);
    const count = (counts.get(key) ?? 0) + 1;
    if (count > 1 || counts.size < SHAPES_PER_REQUEST) counts.set(key, count);
    if (count < threshold || reported.has(key)) return;
    reported.add(key);
    report(request.handler, text);
  });

  // What runs again after a fault is no loop in the app's code.
  events.on('retry', ({ of }) => {
    const { request } = currentContext();
    if (request && of !== 'statement') tallies.get(request)?.counts.clear();
  });
}
