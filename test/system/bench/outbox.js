import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { Outbox, OutboxHandler, OutboxModule } from '../../../dist/esm/addons/outbox/index.js';
import { DatabaseModule, DatabasePool, UnitOfWork } from '../../../dist/esm/index.js';
import { bankUrl, createBank } from './database.js';
import { decorate } from './decorate.js';

const TOPIC = 'bench';
const THROUGHPUT_MESSAGES = 20_000;
const SAMPLES = 300;
const IDLE_SECONDS = 10;
const PAST = '2020-01-01';
/** The values of `dead` and `due_at` for each kind of message that a claim has to get past. */
const KINDS = { waiting: [0, '2021-01-01'], delayed: [0, '2999-01-01'], dead: [1, '2019-01-01'] };

const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

/** Runs `use` with a started app, whose one handler is `handle`. */
async function withApp(server, { handle = () => {}, worker }, use) {
  class Handler {
    handle() {
      handle();
    }
  }
  decorate(Handler, 'handle', OutboxHandler(TOPIC));
  const imports = [
    DatabaseModule.forRoot({ url: bankUrl(server) }),
    OutboxModule.forRoot({ worker }),
  ];
  const root = { module: class Bench {}, imports, providers: [Handler] };
  const app = await NestFactory.createApplicationContext(root, { logger: ['error'] });
  try {
    return await use(app);
  } finally {
    await app.close();
  }
}

/** Adds `thousands` thousand messages. Ids start with `series`, and rise like real ones. */
async function fill(root, series, thousands, dead, dueAt) {
  for (let done = 0; done < thousands; done += 50) {
    await root.query(
      `insert into steady_outbox (id, topic, payload, dead, created_at, ready_at, due_at)
       select unhex(concat(?, lpad(hex(high.n * 1000 + low.n), 30, '0'))), ?,
         '{"format":1,"value":{"orderId":12345}}', ?, ?, ?, ?
       from counter as high straight_join counter as low where high.n >= ? and high.n < ?`,
      [series, TOPIC, dead, PAST, dueAt, dueAt, done, Math.min(thousands, done + 50)],
    );
  }
}

/** Gives the time at which each of the first `count` messages was handled and deleted. */
function timesOfHandling(app, count) {
  const times = [];
  return new Promise((resolve, reject) => {
    app.get(DatabasePool).on('outbox-attempt', ({ outcome }) => {
      if (outcome !== 'handled') reject(new Error(`A message was ${outcome}.`));
      if (times.push(performance.now()) === count) resolve([...times]);
    });
  });
}

async function messagesPerSecond(server, root) {
  await fill(root, '00', THROUGHPUT_MESSAGES / 1_000, 0, PAST);
  const times = await withApp(server, {}, (app) => timesOfHandling(app, THROUGHPUT_MESSAGES));
  const [[{ left }]] = await root.query('select count(*) as `left` from steady_outbox');
  if (left > 0) throw new Error(`${left} messages were not deleted.`);
  return THROUGHPUT_MESSAGES / ((times.at(-1) - times[0]) / 1_000);
}

/** From just before COMMIT is sent to the handler's first line. */
function commitToHandlerMs(server) {
  let onHandle;
  return withApp(server, { handle: () => onHandle(performance.now()) }, async (app) => {
    const [uow, outbox] = [app.get(UnitOfWork), app.get(Outbox)];
    const samples = [];
    while (samples.length < SAMPLES) {
      const handled = new Promise((resolve) => (onHandle = resolve));
      const committing = await uow.run(() => outbox.add(TOPIC, 1).then(() => performance.now()));
      samples.push((await handled) - committing);
      await sleep(5);
    }
    return median(samples);
  });
}

/** With one message at a time, each step is one claim and one delete. */
async function claimMs(server, root, thousands, [dead, dueAt]) {
  await root.query('truncate steady_outbox');
  await fill(root, '00', thousands, dead, dueAt);
  await fill(root, '01', 1, 0, PAST);
  const worker = { concurrency: 1 };
  const times = await withApp(server, { worker }, (app) => timesOfHandling(app, SAMPLES));
  return median(times.slice(1).map((time, index) => time - times[index]));
}

function idleQueriesPerSecond(server, root) {
  const questions = async () =>
    Number((await root.query("show global status like 'Questions'"))[0][0].Value);
  return withApp(server, {}, async () => {
    await sleep(500);
    const before = await questions();
    await sleep(IDLE_SECONDS * 1_000);
    // The second reading counts itself.
    return ((await questions()) - before - 1) / IDLE_SECONDS;
  });
}

/** Gives rows of [what, figure], with default options. Nothing else may use the server meanwhile. */
export async function measureOutbox(server) {
  const root = await createBank(server);
  try {
    await root.query('create table counter (n int primary key)');
    await root.query('insert into counter values ?', [
      Array.from({ length: 1_000 }, (_, n) => [n]),
    ]);
    const idle = await idleQueriesPerSecond(server, root);
    const rate = await messagesPerSecond(server, root);
    const latency = await commitToHandlerMs(server);
    const rows = [
      ['Messages a second through empty handlers', Math.round(rate).toLocaleString('en')],
      ['From a local commit to its handler, median', `${latency.toFixed(1)} ms`],
    ];
    for (const [kind, columns] of Object.entries(KINDS)) {
      const few = await claimMs(server, root, 1, columns);
      const many = await claimMs(server, root, 1_000, columns);
      const figure = `${few.toFixed(2)} ms / ${many.toFixed(2)} ms`;
      rows.push([`Claim and delete one message, among 1,000 / 1,000,000 ${kind}`, figure]);
    }
    await root.query('drop table steady_outbox');
    return [...rows, ['Queries a second from an idle worker', idle.toFixed(1)]];
  } finally {
    await root.end();
  }
}
