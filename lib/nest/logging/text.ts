import { types } from 'node:util';

const PARAMETERS_SHOWN = 32;
const PARAMETER_LENGTH = 200;

export function shorten(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1)}…` : text;
}

/** Spells out the characters with which text could start a line of its own or steer a terminal. */
export function oneLine(text: string): string {
  return text.replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, (char) =>
    char === '\n' ? '\\n' : `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** The first few of a statement's values, each as short text. */
export function parameterTexts(parameters: readonly unknown[]): string[] {
  return parameters.slice(0, PARAMETERS_SHOWN).map((value) => {
    if (types.isUint8Array(value)) return `<${value.length} bytes>`;
    return types.isDate(value) ? value.toISOString() : shorten(String(value), PARAMETER_LENGTH);
  });
}
