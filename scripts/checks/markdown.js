import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import Slugger from 'github-slugger';
import { marked } from 'marked';
import { projectRoot } from '../ensure-dependencies.js';

/**
 * @typedef {{ path: string, line: number, code: string }} Example `line` is that of its fence.
 * @typedef {{ path: string, anchors: string[], links: string[], examples: Example[] }} Page
 */

/**
 * @param {string} path From the project's root.
 * @returns {Page}
 */
export function readPage(path) {
  const text = readFileSync(join(projectRoot, path), 'utf8');
  const fences = text
    .split('\n')
    .flatMap((line, index) =>
      /^[\s>]*(`{3,}|~{3,})(ts|typescript)\b/.test(line) ? index + 1 : [],
    );
  const slugger = new Slugger();
  /** @type {Page} */
  const page = { path, anchors: [], links: [], examples: [] };

  void marked.walkTokens(marked.lexer(text), (token) => {
    if (token.type === 'heading') page.anchors.push(slugger.slug(plainText(token)));
    if (token.type === 'link' || token.type === 'image') page.links.push(token.href);
    if (token.type === 'code' && /^(ts|typescript)\b/.test(token.lang ?? '')) {
      page.examples.push({ path, line: fences.shift() ?? 0, code: token.text });
    }
  });
  return page;
}

/**
 * @param {{ text?: string, tokens?: import('marked').Token[] }} token
 * @returns {string}
 */
function plainText({ text = '', tokens }) {
  return tokens ? tokens.map((token) => plainText(/** @type {object} */ (token))).join('') : text;
}

/**
 * The file that a code block names in its first line, as `// src/main.ts` or `# .env`.
 * @param {string} code
 * @returns {string | undefined}
 */
export function fileNamedIn(code) {
  return /^(?:\/\/|#) ([\w./-]*\.\w+)\n/.exec(code)?.[1];
}
