import fc from 'fast-check';

/** Text that would change a statement's meaning, were it taken for SQL. */
const decoy = fc
  .array(
    fc.constantFrom(
      ...'commit|autocommit|insert|select|temporary|for|f()|nextval|into @a'.split('|'),
      ...':=|get_lock|nowait|outfile|?|;|(|)|é| |\'|"|`|\\|#|-- |/*|*/|\r|\n'.split('|'),
    ),
    { maxLength: 4 },
  )
  .map((parts) => parts.join(' '));

const gap = fc.oneof(
  { weight: 4, arbitrary: fc.constantFrom(' ', '\t', '\n', '\r\n', '\f', '\v', '/**/') },
  { weight: 1, arbitrary: decoy.map((text) => `/* ${text.replace(/\*\/|\/\*/g, '')} */`) },
  {
    weight: 1,
    arbitrary: fc
      .tuple(fc.constantFrom('#', ' -- ', ' --\t'), decoy)
      .map(([opener, text]) => `${opener}${text.replaceAll('\n', '')}\n`),
  },
);

function quoted(quote: string, backslashEscapes: boolean) {
  return fc.tuple(decoy, fc.boolean()).map(([text, doubles]) => {
    const body = backslashEscapes ? text.replaceAll('\\', '\\\\') : text;
    const escaped = backslashEscapes && !doubles ? `\\${quote}` : quote + quote;
    return quote + body.replaceAll(quote, escaped) + quote;
  });
}

function spellingsOfWord(word: string, backslashEscapes: boolean): fc.Arbitrary<string> {
  if (word === "'text'") return fc.oneof(...["'", '"'].map((q) => quoted(q, backslashEscapes)));
  if (word !== '`name`') return fc.mixedCase(fc.constant(word));
  // Even in backticks, the name of a built-in function means that function.
  return quoted('`', false).filter((name) => name !== '`get_lock`');
}

/**
 * Ways to write one of these statements that mean the same to the server. Spaces in a statement
 * mark where a gap may go; 'text' and `name` stand for any string and any quoted name.
 */
export function spellings(statements: readonly string[], backslashEscapes = true) {
  return fc.constantFrom(...statements).chain((plain) => {
    const words = plain
      .split(' ')
      .flatMap((word) => [gap, spellingsOfWord(word, backslashEscapes)]);
    return fc
      .tuple(...words, fc.oneof(fc.constantFrom('', ';'), gap))
      .map((parts) => ({ plain, spelled: parts.join('') }));
  });
}
