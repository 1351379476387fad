import { setTimeout as sleep } from 'node:timers/promises';

// Each case runs in a process of its own, with a fresh bank behind a fault proxy. It says what
// happened, in a few words and in fewer for the README, and whether that is right.

const PATIENCE_MS = 15_000;
const right = (text, short = text) => ({ isRight: true, text, short });
const wrong = (text, short = text) => ({ isRight: false, text, short });
const HANGS = wrong(`still waiting after ${PATIENCE_MS / 1_000} s`, 'hangs');
const record = (number) => `insert into transfer (source) values (${number})`;
const add = (id, cents) => `update account set cents = cents + ${cents} where id = ${id}`;
const times = (count, work) =>
  Promise.all(Array.from({ length: count }, (_, index) => work(index)));

/** How a promise ends, or `hangs` if it does not within our patience. */
async function outcomeOf(promise) {
  const startedAt = performance.now();
  const settled = promise.then(
    () => ({ ok: true }),
    (error) => ({ error }),
  );
  const outcome = await Promise.race([settled, sleep(PATIENCE_MS, { hangs: true })]);
  return { ...outcome, seconds: ((performance.now() - startedAt) / 1_000).toFixed(1) };
}

async function stored(root) {
  const [rows] = await root.query('select source from transfer order by id');
  return rows.map(({ source }) => source);
}

async function until(root, pattern) {
  const isRunning = async () =>
    (
      await root.query(
        "select 1 from information_schema.processlist where user = 'bank' and info like ?",
        [pattern],
      )
    )[0].length > 0;
  for (let tries = 0; tries < 1_000 && !(await isRunning()); tries++) await sleep(5);
}

const fillPool = (bank) => times(10, () => bank.query('select sleep(0.2)'));

export const CASES = {
  async 'Ten idle connections go silent'({ bank, proxy }) {
    await fillPool(bank);
    await sleep(1_000);
    proxy.silenceAll();
    const { ok, hangs, seconds } = await outcomeOf(bank.query('select 1'));
    if (hangs) return HANGS;
    return ok
      ? right(`answers in ${seconds} s`, 'answers')
      : wrong(`fails after ${seconds} s`, 'fails');
  },

  async '500 transfers in clashing order'({ bank, root }) {
    let failures = 0;
    await times(10, async (worker) => {
      for (let step = 0; step < 50; step++) {
        const from = (worker + step) % 5;
        await bank
          .transfer(from + 1, ((from + 1 + ((worker * 7 + step) % 4)) % 5) + 1)
          .catch(() => failures++);
      }
    });
    const rows = (await stored(root)).length;
    return failures === 0 && rows === 500
      ? right('all committed once', 'none fails')
      : wrong(`${failures} fail`);
  },

  async 'Write A, catch a deadlock, write B'({ bank, root, connect }) {
    const rival = await connect();
    await rival.query(
      `begin; ${add(2, 1)}; update account set cents = cents + 1 where id between 100 and 200`,
    );
    const unit = outcomeOf(
      bank.unit(async (run) => {
        await run(record(1));
        await run(add(1, 1));
        await run(add(2, 1)).catch(() => {});
        await run(record(2));
      }),
    );
    await until(root, '%id = 2');
    await rival.query(`${add(1, 1)}; rollback`);
    const { ok } = await unit;
    const letters = (await stored(root)).map((number) => ' AB'[number]).join(' and ');
    const kept = letters ? `commits only ${letters}` : 'commits nothing';
    return ok && letters === 'A and B'
      ? right('commits A and B', 'commits both')
      : wrong(`${ok ? 'succeeds' : 'fails'}, ${kept}`, kept);
  },

  async 'A write arrives after its transaction threw'({ bank, root }) {
    let late;
    await outcomeOf(
      bank.unit(async (run) => {
        await run(record(1));
        late = outcomeOf(sleep(100).then(() => run(record(2))));
        throw new Error('The unit fails.');
      }),
    );
    await Promise.resolve(late);
    return (await stored(root)).length === 0 ? right('refused') : wrong('committed');
  },

  async 'The pool is exhausted'({ bank }) {
    await times(
      10,
      () =>
        new Promise((held) => {
          // A stack with a short time limit may end the transaction by itself.
          bank
            .unit((run) =>
              run('select 1')
                .then(held)
                .then(() => sleep(2 * PATIENCE_MS)),
            )
            .catch(held);
        }),
    );
    const { ok, hangs, seconds } = await outcomeOf(bank.query('select 1'));
    const ending = ok ? 'answers' : 'rejects';
    return hangs ? HANGS : right(`${ending} after ${seconds} s`, ending);
  },

  async 'The answer to COMMIT is lost'({ bank, root, proxy }) {
    proxy.inject({ match: /^commit/i, when: 'after', fault: 'reset' });
    const { ok, error } = await outcomeOf(bank.unit((run) => run(record(1))));
    const rows = (await stored(root)).length;
    if (rows !== 1) return wrong(`${rows} rows committed`);
    if (ok) return right('succeeds, committed once', 'succeeds');
    return error?.kind === 'outcome-unknown'
      ? right('says the outcome is unknown', 'says "unknown"')
      : wrong('fails, though committed', 'false failure');
  },

  async 'Failover, then 50 writes'({ bank, root, proxy, standby }) {
    await fillPool(bank);
    proxy.retarget(standby);
    await root.query('set global read_only = 1');
    const outcomes = await times(50, (index) => outcomeOf(bank.unit((run) => run(record(index)))));
    await root.query('set global read_only = 0');
    const failures = outcomes.filter(({ ok }) => !ok).length;
    return failures === 0 ? right('none fails') : wrong(`${failures} fail`);
  },

  async 'A 2 s outage under load'({ bank, root, proxy }) {
    const counts = { ok: 0, failed: 0, unknown: 0 };
    const endAt = performance.now() + 4_000;
    const load = times(10, async () => {
      while (performance.now() < endAt) {
        await bank
          .unit((run) => run(record(1)))
          .then(
            () => counts.ok++,
            (error) => counts[error.kind === 'outcome-unknown' ? 'unknown' : 'failed']++,
          );
        await sleep(5);
      }
    });
    await sleep(500);
    proxy.setMode('refuse');
    proxy.resetAll();
    await sleep(2_000);
    proxy.heal();
    if ((await outcomeOf(load)).hangs) return HANGS;
    const surplus = (await stored(root)).length - counts.ok;
    if (counts.failed > 0 || surplus > counts.unknown || surplus < 0)
      return wrong(`${counts.failed.toLocaleString('en-US')} fail`);
    return right(counts.unknown > 0 ? `none fails, ${counts.unknown} unknown` : 'none fails');
  },

  async 'A borrower leaves a variable set'({ bank }) {
    await times(10, () => bank.query("select @tenant := 'other', sleep(0.2)"));
    const [{ tenant }] = await bank.query('select @tenant as tenant');
    return tenant === null ? right('wiped') : wrong('the next one sees it', 'leaks');
  },
};
