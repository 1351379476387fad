import { DURATION_BUCKETS } from '../app-databases.js';

type Labels = Readonly<Record<string, string | number>>;

interface Sample {
  readonly metricName: string;
  readonly labels: Labels;
  readonly value: number;
  readonly exemplar?: null;
}

type Description = Pick<DurationHistogram, 'name' | 'help' | 'type' | 'aggregator'>;

/** The observations that have one set of labels. */
class Series {
  readonly labels: Labels;
  /** One for each bucket, and the last for what is above them all. They are not cumulative. */
  readonly counts = new Float64Array(DURATION_BUCKETS.length + 1);
  sum = 0;

  constructor(labels: Labels) {
    this.labels = labels;
  }

  observe(seconds: number): void {
    let bucket = 0;
    while (bucket < DURATION_BUCKETS.length && seconds > DURATION_BUCKETS[bucket]!) bucket++;
    this.counts[bucket]!++;
    this.sum += seconds;
  }
}

/**
 * A histogram for a prom-client registry, fed by every statement. prom-client's own validates and
 * hashes the labels of each observation; here the caller keeps the series.
 */
export class DurationHistogram {
  readonly name: string;
  readonly help: string;
  readonly type = 'histogram';
  readonly aggregator = 'sum';
  readonly #series: Series[] = [];

  constructor(name: string, help: string) {
    this.name = name;
    this.help = help;
  }

  /** Gives the series for each value of the label that varies. */
  seriesBy(labelsOf: (value: string) => Labels): (value: string) => Series {
    const known = new Map<string, Series>();
    return (value) => {
      let series = known.get(value);
      if (!series) {
        known.set(value, (series = new Series(labelsOf(value))));
        this.#series.push(series);
      }
      return series;
    };
  }

  /** Called by the registry at each scrape. */
  async get(): Promise<Description & { values: Sample[] }> {
    const { name, help, type, aggregator } = this;
    const values = this.#series.flatMap((series) => samplesOf(name, series));
    return { name, help, type, aggregator, values };
  }

  /** Called by the registry's `resetMetrics`. */
  reset(): void {
    for (const series of this.#series) {
      series.counts.fill(0);
      series.sum = 0;
    }
  }
}

function samplesOf(name: string, { labels, counts, sum }: Series): Sample[] {
  let count = 0;
  const buckets = [...DURATION_BUCKETS, '+Inf'].map((le, bucket) => ({
    metricName: `${name}_bucket`,
    labels: { le, ...labels },
    value: (count += counts[bucket]!),
    exemplar: null,
  }));
  if (count === 0) return [];
  return [
    ...buckets,
    { metricName: `${name}_sum`, labels: { ...labels }, value: sum },
    { metricName: `${name}_count`, labels: { ...labels }, value: count },
  ];
}
