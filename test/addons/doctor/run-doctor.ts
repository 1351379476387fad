import { runCommand } from '../../../lib/addons/doctor/command.js';
import type { Check, Report } from '../../../lib/addons/doctor/report.js';

export async function run(args: string[], env: Record<string, string> = {}, onWarn = () => {}) {
  const [out, err]: [string[], string[]] = [[], []];
  const code = await runCommand(args, {
    env,
    print: (text) => out.push(text),
    warn: (text) => [err.push(text), onWarn()],
  });
  return { code, stdout: out.join('\n'), stderr: err.join('\n') };
}

/** Runs `doctor --json`. `check` looks at the first server. */
export async function doctor(args: string[], env?: Record<string, string>, onWarn?: () => void) {
  const result = await run(['doctor', '--json', ...args], env, onWarn);
  const report: Report = JSON.parse(result.stdout);
  const check = (name: Check['name']) =>
    report.servers[0]!.checks.find((each) => each.name === name);
  return { ...result, report, check };
}
