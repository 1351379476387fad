import { join } from 'node:path';
import ts from 'typescript';
import { projectRoot } from '../ensure-dependencies.js';
import { fileNamedIn } from './markdown.js';
import { messageOf, readConfig } from './typescript.js';

/**
 * Checks each example as a module of its own, with the package's name leading to lib/.
 * The examples of one page can import those that name their file in their first line.
 * @param {import('./markdown.js').Example[]} examples
 * @returns {string[]} Errors, each with its line in the page.
 */
export function checkExamples(examples) {
  const options = {
    ...readConfig('tsconfig.json').options,
    noUnusedLocals: false,
    noUnusedParameters: false,
  };
  /** @type {Map<string, import('./markdown.js').Example>} */
  const files = new Map();
  for (const example of examples) {
    /** @param {string} file */
    const inPage = (file) => join(projectRoot, `${example.path}.d`, file).replaceAll('\\', '/');
    const unnamed = inPage(`${example.line}.ts`);
    const named = inPage(fileNamedIn(example.code) ?? `${example.line}.ts`);
    files.set(files.has(named) ? unnamed : named, example);
  }
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => files.get(path)?.code ?? ts.sys.readFile(path);
  host.fileExists = (path) => files.has(path) || ts.sys.fileExists(path);
  host.directoryExists = (path) => path.includes('.md.d') || ts.sys.directoryExists(path);
  const program = ts.createProgram([...files.keys()], options, host);

  return [...files].flatMap(([name, { path, line }]) => {
    const file = program.getSourceFile(name);
    if (!file) return `${path}:${line}: the example could not be read`;
    return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)].map(
      (error) => {
        const offset = file.getLineAndCharacterOfPosition(error.start ?? 0).line;
        return `${path}:${line + 1 + offset}: ${messageOf(error)}`;
      },
    );
  });
}
