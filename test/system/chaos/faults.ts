import { setTimeout as sleep } from 'node:timers/promises';
import { commitAfter } from '../../support/commit-after.js';
import type { Server } from '../../support/database.js';
import type { FaultProxy, RuleOptions } from '../../support/fault-proxy.js';
import type { Load } from './load.js';
import type { Random } from './random.js';
import { until } from './until.js';

export interface Target {
  server: Server;
  proxy: FaultProxy;
  load: Load;
  /** Sends the app SIGKILL, and starts another. */
  restartApp(): Promise<void>;
}

const CUTS = ['reset', 'silence', 'reset-client'] as const;
const SIDES = ['before', 'after'] as const;
const STATEMENTS = [/^update `account`/, /^insert into `transfer`/, /^insert into \S*steady_/];
const CLAIM = /steady_outbox force index \(primary\) set attempts/;
const MESSAGE_DELETE = /^delete from \S*steady_outbox/;
/** Connections that one aimed fault breaks. */
const STRIKES = 3;

export const commitOfTransfer = () => commitAfter(/^insert into `transfer`/);

/**
 * Each resolves once it has struck and the server can be reached again. A connection that was silenced or
 * half reset never recovers, so the locks of its session stay until the app has it killed.
 */
export const FAULTS = {
  crash: ({ server }, random) => crash(server, random),

  'reset-all': async ({ proxy }) => proxy.resetAll(),

  'silence-all': async ({ proxy }) => proxy.silenceAll(),

  'statement-cut': ({ proxy }, random) =>
    strike(proxy, {
      match: random.pick(STATEMENTS),
      when: random.pick(SIDES),
      fault: random.pick(CUTS),
    }),

  'commit-lost': ({ proxy }, random) =>
    strike(proxy, { match: commitOfTransfer(), when: 'before', fault: random.pick(CUTS) }),

  'commit-reply-lost': ({ proxy }, random) =>
    strike(proxy, { match: commitOfTransfer(), when: 'after', fault: random.pick(CUTS) }),

  /** The app's KILL is held back too, or it would nearly always end the session first. */
  'commit-late': async ({ proxy }, random) => {
    const kills = proxy.inject({ match: /^kill/, when: 'before', fault: 'hold', times: Infinity });
    const late = proxy.inject({
      match: commitOfTransfer(),
      when: 'before',
      fault: 'reset-client-and-hold',
    });
    await until('a COMMIT', () => late.count > 0);
    await sleep(random.int(20, 300));
    const [first, second] = random.int(1, 4) === 1 ? [kills, late] : [late, kills];
    first.release();
    await sleep(random.int(0, 20));
    second.release();
  },

  'commit-lost-in-crash': async ({ server, proxy }, random) => {
    const lost = proxy.inject({
      match: commitOfTransfer(),
      when: random.pick(SIDES),
      fault: 'hold',
    });
    await until('a COMMIT', () => lost.count > 0);
    await crash(server, random);
    lost.release();
  },

  /** Lasts until the app gives up finding out, so that a client has to ask later. */
  'commit-lost-in-outage': async ({ proxy, load }, random) => {
    const known = load.counts.unknownReplies;
    const mode = random.pick(['refuse', 'silent']);
    const lost = proxy.inject({
      match: commitOfTransfer(),
      when: random.pick(SIDES),
      fault: 'hold',
    });
    await until('a COMMIT', () => lost.count > 0);
    proxy.setMode(mode);
    proxy.resetAll();
    lost.release();
    await until('an unknown outcome', () => load.counts.unknownReplies > known);
    proxy.setMode('forward');
  },

  'outbox-cut': ({ proxy }, random) =>
    strike(proxy, {
      match: random.pick([CLAIM, MESSAGE_DELETE, /as was_expired/, commitAfter(MESSAGE_DELETE)]),
      when: random.pick(SIDES),
      fault: random.pick(CUTS),
    }),

  /** A transfer is committed, and the app dies before it learns that. */
  'app-kill': async (target) => {
    const reply = target.proxy.inject({ match: commitOfTransfer(), when: 'after', fault: 'hold' });
    await until('a COMMIT', () => reply.count > 0);
    await target.restartApp();
    reply.release();
  },
} satisfies Record<string, (target: Target, random: Random) => Promise<void>>;

export type FaultKind = keyof typeof FAULTS;

async function crash(server: Server, random: Random): Promise<void> {
  await server.kill();
  await sleep(random.int(0, 500));
  await server.start();
}

async function strike(proxy: FaultProxy, rule: RuleOptions): Promise<void> {
  const injection = proxy.inject({ ...rule, times: STRIKES });
  await until(`statements like ${String(rule.match)}`, () => injection.count >= STRIKES);
}
