import { readFileSync } from 'node:fs';
import type { Cluster } from '../../../tools/cluster/index.js';
import { run } from '../../../tools/server/commands.js';

function groupOf(pid: string): number | undefined {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
    return Number(stat.slice(stat.lastIndexOf(')')).split(' ')[3]);
  } catch {
    // It has ended since it was listed.
    return undefined;
  }
}

/** Where the cluster's processes and their children listen now, as `program host:port`. */
export async function listenersOf(
  { nodes, proxy }: Cluster,
  env?: NodeJS.ProcessEnv,
): Promise<string[]> {
  const leaders = [proxy, ...nodes].map(({ pid }) => pid);
  const table = await run('ss', ['--listening', '--tcp', '--udp', '-npH'], { env });
  return table.split('\n').flatMap((line) => {
    const [, program, pid] = /\("([^"]+)",pid=(\d+)/.exec(line) ?? [];
    const group = pid && groupOf(pid);
    return group && leaders.includes(group) ? [`${program} ${line.split(/\s+/)[4]}`] : [];
  });
}
