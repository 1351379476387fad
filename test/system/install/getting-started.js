// Follows docs/getting-started.md. Every command, file and expected output comes from the page.
import { match, ok } from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { fileNamedIn } from '../../../scripts/checks/markdown.js';
import { projectRoot } from '../../../scripts/ensure-dependencies.js';
import { lastLines, run } from '../../../tools/server/commands.js';
import { freePort } from '../../../tools/server/index.js';
import { codeBlocks } from './code-blocks.js';
import { execute } from './databases.js';

const START_TIMEOUT_MS = 300_000;

/**
 * @param {{ dir: string, clone: string, source: string, serverUrl: string }} app
 * @returns {Promise<string>} How much ran.
 */
export async function checkGettingStarted({ dir, clone, source, serverUrl }) {
  const port = await freePort();
  const blocks = replaceIn(codeBlocks(join(clone, 'docs/getting-started.md')), {
    'npm install nestjs-steady-mysql': `npm install '${source}'`,
    ':3306/': `:${new URL(serverUrl).port}/`,
    ':3000/': `:${port}/`,
  });
  // The checkout's Nest CLI stands for the reader's global one.
  const bin = join(dir, 'bin');
  mkdirSync(bin, { recursive: true });
  symlinkSync(join(projectRoot, 'node_modules/.bin/nest'), join(bin, 'nest'));
  const PATH = bin + delimiter + process.env.PATH;
  const terminal = new Terminal(dir, { PATH, PORT: String(port) });
  try {
    let output = '';
    for (const { lang, code } of blocks) {
      if (lang === 'sh') output = await terminal.type(code);
      else if (lang === 'text') match(output, patternOf(code));
      else if (lang === 'sql') await execute(serverUrl, code);
      else if (lang === 'json') addScripts(terminal.cwd, code);
      else if (lang.endsWith(' generated')) compareFile(terminal.cwd, code);
      else saveFile(terminal.cwd, code);
    }
  } finally {
    terminal.close();
  }
  return `${blocks.length} steps`;
}

/**
 * Each text must be found, or the steps would reach the developer's own server or app.
 * @param {import('./code-blocks.js').Block[]} blocks
 * @param {Record<string, string>} replacements
 */
function replaceIn(blocks, replacements) {
  for (const [text, replacement] of Object.entries(replacements)) {
    const found = blocks.filter(({ code }) => code.includes(text));
    ok(found.length > 0, `The page no longer has "${text}".`);
    for (const block of found) block.code = block.code.replaceAll(text, replacement);
  }
  return blocks;
}

/** @param {string} shown Output as the page shows it, where `…` stands for any text. */
function patternOf(shown) {
  const escaped = shown.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&');
  return new RegExp(`^${escaped.replaceAll('…', '.*')}$`);
}

/** @type {(cwd: string, code: string) => string} */
function pathOf(cwd, code) {
  const file = fileNamedIn(code);
  ok(file, `This block names no file in its first line:\n${code}`);
  return join(cwd, file);
}

/** @type {(cwd: string, code: string) => void} */
function saveFile(cwd, code) {
  const path = pathOf(cwd, code);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, `${code}\n`);
}

/** @type {(cwd: string, code: string) => void} */
function compareFile(cwd, code) {
  const written = readFileSync(pathOf(cwd, code), 'utf8');
  const shown = code.slice(code.indexOf('\n') + 1);
  ok(written.includes(shown), `The page shows:\n${shown}\nBut the file has:\n${written}`);
}

/** @type {(cwd: string, code: string) => void} */
function addScripts(cwd, code) {
  const path = join(cwd, 'package.json');
  const manifest = JSON.parse(readFileSync(path, 'utf8'));
  Object.assign(manifest.scripts, JSON.parse(code).scripts);
  writeFileSync(path, JSON.stringify(manifest, null, 2));
}

/** Runs commands as a reader would: `cd` lasts, and `npm start` stays running. */
class Terminal {
  /** @type {(() => void) | undefined} */
  #stopApp;

  /**
   * @param {string} cwd
   * @param {NodeJS.ProcessEnv} env
   */
  constructor(cwd, env) {
    this.cwd = cwd;
    // With CI set, the tools ask no questions and look for no updates.
    this.env = { CI: 'true', NO_COLOR: '1', HOST: '127.0.0.1', ...env };
  }

  /**
   * @param {string} commands One in each line.
   * @returns {Promise<string>} What they printed.
   */
  async type(commands) {
    const outputs = [];
    for (const command of commands.split('\n')) {
      if (command.startsWith('cd ')) this.cwd = join(this.cwd, command.slice(3));
      else if (command === 'npm start') await this.#startApp(command);
      else outputs.push((await this.#run(command)).trim());
    }
    return outputs.filter(Boolean).join('\n');
  }

  close() {
    this.#stopApp?.();
  }

  /** @param {string} command */
  #run(command) {
    return run('sh', ['-c', command], { cwd: this.cwd, env: this.env }).catch((cause) => {
      throw new Error(`${command}\n${cause.message}`, { cause });
    });
  }

  /**
   * @param {string} command
   * @returns {Promise<void>}
   */
  #startApp(command) {
    const env = { ...process.env, ...this.env };
    // npm starts the Nest CLI, which starts the app. A process group lets one signal end all three.
    const child = spawn('sh', ['-c', command], { cwd: this.cwd, env, detached: true });
    const stop = () => {
      process.off('exit', stop);
      if (child.pid && child.exitCode === null) process.kill(-child.pid, 'SIGTERM');
    };
    process.on('exit', stop);
    this.#stopApp = stop;

    return new Promise((resolve, reject) => {
      let output = '';
      const fail = () => reject(new Error(`${command} did not start: ${lastLines(output)}`));
      setTimeout(fail, START_TIMEOUT_MS).unref();
      child.on('error', reject).on('close', fail);
      for (const stream of [child.stdout, child.stderr]) {
        stream.on('data', (chunk) => {
          output += chunk;
          if (output.includes('Nest application successfully started')) resolve();
        });
      }
    });
  }
}
