import { oneLine } from '../../nest/logging/text.js';
import type { Check, LoadReport, Report } from './report.js';

function checkLines({ name, status, diagnosis, message, advice }: Check): string[] {
  const label = `  ${(status === 'ok' ? status : status.toUpperCase()).padEnd(6)}${name.padEnd(12)}`;
  const line = label + (diagnosis ? `[${diagnosis}] ${message}` : message);
  return [line, ...(advice?.split('\n') ?? []).map((text) => ' '.repeat(label.length) + text)];
}

function loadLines({ address, callers, steps, sufficientPoolSize, error }: LoadReport): string[] {
  const row = (...cells: unknown[]): string =>
    cells.map((cell) => String(cell).padStart(14)).join('');
  return [
    `load on ${address}: ${callers} callers running "select 1"`,
    row('pool size', 'queries/s', 'mean wait ms', 'p99 wait ms'),
    ...steps.map(({ poolSize, queriesPerSecond, meanWaitMs, p99WaitMs }) =>
      row(poolSize, queriesPerSecond, meanWaitMs.toFixed(2), p99WaitMs.toFixed(2)),
    ),
    error === undefined
      ? `  A pool of ${sufficientPoolSize} reached 90% of the best. Slower statements need more.`
      : `  FAIL  The load stopped: ${error}`,
  ];
}

export function formatReport({ servers, load }: Report): string {
  const sections = servers.map(({ role, address, checks }) => [
    `${role} ${address}`,
    ...checks.flatMap(checkLines),
  ]);
  if (load) sections.push(loadLines(load));
  return sections.map((lines) => lines.map(oneLine).join('\n')).join('\n\n');
}
