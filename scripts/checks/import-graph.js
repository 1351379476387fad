import { readFileSync } from 'node:fs';
import { join, posix, relative } from 'node:path';
import ts from 'typescript';
import { projectRoot } from '../ensure-dependencies.js';
import { readConfig } from './typescript.js';

/** @typedef {Map<string, string[]>} Graph What each path imports, types included. Paths are within lib/. */

/** @returns {Graph} */
export function readImports() {
  return new Map(
    readConfig('lib/tsconfig.esm.json').fileNames.map((path) => {
      const file = relative(join(projectRoot, 'lib'), path).replaceAll('\\', '/');
      return [file, importsOf(file, readFileSync(path, 'utf8'))];
    }),
  );
}

/**
 * @param {string} file
 * @param {string} code
 */
function importsOf(file, code) {
  const targets = ts
    .preProcessFile(code)
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName }) => posix.join(posix.dirname(file), fileName.replace(/\.js$/, '.ts')));
  return [...new Set(targets)];
}

/**
 * Turns each import into one between the two entries of the folder where the paths part. A cycle
 * of files or of folders, at any depth, is then a cycle here.
 * @param {Graph} graph
 * @returns {Graph}
 */
export function siblingGraph(graph) {
  /** @type {Graph} */
  const siblings = new Map();
  for (const [file, targets] of graph) {
    for (const target of targets) {
      const [from, to] = [file.split('/'), target.split('/')];
      const length = from.findIndex((part, index) => part !== to[index]) + 1;
      const [importer, imported] = [from.slice(0, length).join('/'), to.slice(0, length).join('/')];
      siblings.set(importer, [...new Set(siblings.get(importer)).add(imported)]);
    }
  }
  return siblings;
}

/**
 * @param {Graph} graph
 * @returns {string[][]} Each cycle's paths, the first of them again at the end.
 */
export function findCycles(graph) {
  /** @type {string[][]} */
  const cycles = [];
  const seen = new Set();
  /** @type {(path: string, trail: string[]) => void} */
  const visit = (path, trail) => {
    if (trail.includes(path)) cycles.push([...trail.slice(trail.indexOf(path)), path]);
    if (seen.has(path)) return;
    seen.add(path);
    for (const target of graph.get(path) ?? []) visit(target, [...trail, path]);
  };
  for (const path of graph.keys()) visit(path, []);
  return cycles;
}
