import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import Slugger from 'github-slugger';
import { marked } from 'marked';

/** @typedef {{ lang: string, code: string }} Block `lang` is all that follows the opening fence. */

/**
 * A page's code blocks, in order. A paragraph that starts with "Copy" stands for the blocks of the
 * section that it links to.
 * @param {string} path
 * @param {string} [anchor] Only the blocks from this heading to the next.
 * @returns {Block[]}
 */
export function codeBlocks(path, anchor) {
  const slugger = new Slugger();
  let section = '';
  return marked.lexer(readFileSync(path, 'utf8')).flatMap((token) => {
    if (token.type === 'heading') section = slugger.slug(token.text);
    if (anchor && section !== anchor) return [];
    if (token.type === 'code') return { lang: token.lang ?? '', code: token.text };
    const [, page, heading] = /^Copy .*?\]\(([^#)]+)#([^)]+)\)/s.exec(token.raw) ?? [];
    return page ? codeBlocks(join(dirname(path), page), heading) : [];
  });
}
