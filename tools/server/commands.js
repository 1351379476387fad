import { execFile } from 'node:child_process';
import { accessSync, constants } from 'node:fs';
import { basename, delimiter, join } from 'node:path';

const WINDOWS = process.platform === 'win32';

/**
 * Runs a command to its end and returns what it printed. A failure quotes its output.
 * @param {string} command
 * @param {string[]} args
 * @param {{ cwd?: string, env?: NodeJS.ProcessEnv, shell?: boolean }} [options] `env` is added to ours.
 * @returns {Promise<string>}
 */
export function run(command, args, options = {}) {
  const env = { ...process.env, ...options.env };
  return new Promise((resolve, reject) => {
    execFile(command, args, { ...options, env, maxBuffer: 2 ** 26 }, (error, stdout, stderr) => {
      if (!error) return resolve(stdout);
      const output = lastLines(stdout + stderr) || error.message;
      reject(new Error(`${basename(command)} failed: ${output}`));
    });
  });
}

/**
 * Runs npm in `cwd`. On Windows npm is a batch file and needs a shell, so pass plain words only.
 * @param {string[]} args
 * @param {string} cwd
 * @returns {Promise<string>}
 */
export function npm(args, cwd) {
  return run('npm', args, { cwd, shell: WINDOWS });
}

/**
 * The first of `names` that is an executable in one of `dirs`.
 * @param {string[]} names
 * @param {string[]} [dirs] Defaults to the PATH.
 * @returns {string | undefined}
 */
export function findExecutable(names, dirs = pathDirs()) {
  return names
    .flatMap((name) => dirs.map((dir) => join(dir, WINDOWS ? `${name}.exe` : name)))
    .find((path) => {
      try {
        accessSync(path, constants.X_OK);
        return true;
      } catch {
        return false;
      }
    });
}

/** @returns {string[]} */
export function pathDirs() {
  return (process.env.PATH ?? '').split(delimiter).filter(Boolean);
}

/**
 * The end of a log, without the notes under which a server buries its error.
 * @param {string} output
 * @returns {string}
 */
export function lastLines(output) {
  const lines = output.trim().split('\n');
  return lines
    .filter((line) => !line.includes('[Note]'))
    .slice(-20)
    .join('\n');
}

/**
 * Announces a slow step. It goes to stderr, which leaves stdout to the caller.
 * @param {string} message
 */
export function progress(message) {
  process.stderr.write(`[setup] ${message}\n`);
}
