import { mkdirSync } from 'node:fs';
import { join, relative } from 'node:path';
import {
  CompilerState,
  Extractor,
  ExtractorConfig,
  ExtractorLogLevel as Level,
} from '@microsoft/api-extractor';
import ts from 'typescript';
import { projectRoot } from '../ensure-dependencies.js';
import { entryPoints } from './entry-points.js';
import { publicExports } from './public-exports.js';
import { messageOf, readConfig } from './typescript.js';

const UNDOCUMENTED = 'ae-undocumented';
const FORGOTTEN_EXPORT = 'ae-forgotten-export';

/**
 * Writes a report for each entry point, from declarations like those that are published.
 * @param {string} typesDir
 * @param {string} reportsDir
 * @returns {{ problems: string[], omissions: string[] }} Problems spoil the reports, such as a
 *   public type that names one stripped as `@internal`. Omissions are missing comments and exports.
 */
export function writeReports(typesDir, reportsDir) {
  const { fileNames, options } = readConfig('lib/tsconfig.esm.json');
  const program = ts.createProgram(fileNames, {
    ...options,
    outDir: typesDir,
    emitDeclarationOnly: true,
    // So that messages point at the source.
    declarationMap: true,
  });
  const problems = new Set(program.emit().diagnostics.map(messageOf));
  const importable = new Set(publicExports(program).map(({ name }) => name));
  /** @type {Set<string>} */
  const omissions = new Set();

  mkdirSync(reportsDir);
  const entries = entryPoints().map(({ name, module }) => ({
    name,
    file: join(typesDir, `${module}.d.ts`),
  }));
  const files = entries.map((entry) => entry.file);
  /** @type {CompilerState | undefined} */
  let compilerState;
  for (const { name, file } of entries) {
    const config = configFor(name, file, files, reportsDir);
    compilerState ??= CompilerState.create(config, { additionalEntryPoints: files });
    try {
      Extractor.invoke(config, {
        compilerState,
        localBuild: true,
        messageCallback(message) {
          message.handled = true;
          const omission = omissionIn(message, importable);
          if (omission) omissions.add(omission);
          if (message.logLevel !== Level.Error) return;
          problems.add(message.formatMessageWithLocation(projectRoot));
        },
      });
    } catch (error) {
      const [reason] = String(error).split('\n');
      problems.add(`${name}: ${reason}. Does a public type name one that is marked @internal?`);
    }
  }
  return { problems: [...problems], omissions: [...omissions].sort() };
}

/**
 * @param {import('@microsoft/api-extractor').ExtractorMessage} message
 * @param {Set<string>} importable One entry point may use a type that another exports.
 * @returns {string | undefined}
 */
function omissionIn({ messageId, text, sourceFilePath = '', sourceFileLine }, importable) {
  const name = /"(.+)"/.exec(text)?.[1] ?? text;
  const place = `${relative(projectRoot, sourceFilePath)}:${sourceFileLine}`;
  if (messageId === UNDOCUMENTED) return `${place}: ${name} has no doc comment`;
  if (messageId === FORGOTTEN_EXPORT && !importable.has(name)) {
    return `${place}: users meet ${name}, but no entry point exports it`;
  }
  return undefined;
}

/**
 * @param {string} name
 * @param {string} file
 * @param {string[]} files
 * @param {string} reportsDir
 */
function configFor(name, file, files, reportsDir) {
  const compilerOptions = {
    skipLibCheck: true,
    target: 'ES2023',
    module: 'nodenext',
    types: ['node'],
    strict: true,
  };
  return ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(projectRoot, 'package.json'),
    configObject: {
      projectFolder: projectRoot,
      mainEntryPointFilePath: file,
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { compilerOptions, files } },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: reportsDir,
        reportTempFolder: `${reportsDir}-temp`,
        // A type that only appears in a signature can break users too.
        includeForgottenExports: true,
      },
      messages: {
        compilerMessageReporting: { default: { logLevel: Level.Error } },
        extractorMessageReporting: {
          default: { logLevel: Level.None },
          [UNDOCUMENTED]: { logLevel: Level.Warning },
          [FORGOTTEN_EXPORT]: { logLevel: Level.Warning },
        },
        tsdocMessageReporting: { default: { logLevel: Level.None } },
      },
    },
  });
}

/**
 * @param {string} report
 * @returns {string[]}
 */
export function linesWithAny(report) {
  const code = report.slice(report.indexOf('```ts') + 5, report.lastIndexOf('```'));
  const source = ts.createSourceFile('report.d.ts', code, ts.ScriptTarget.Latest);
  const lines = code.split('\n');
  /** @type {Set<string>} */
  const found = new Set();
  /** @param {ts.Node} node */
  const visit = (node) => {
    if (node.kind === ts.SyntaxKind.AnyKeyword) {
      found.add(lines[source.getLineAndCharacterOfPosition(node.end).line]?.trim() ?? '');
    }
    ts.forEachChild(node, visit);
  };
  visit(source);
  return [...found];
}
