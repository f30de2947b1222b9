/**
 * Splits JavaScript, TypeScript or JSON into tokens, without its comments and white space. Stored
 * digests depend on it, so it must never split a text otherwise than it does now. That is also why
 * it uses no Unicode property, since those change with Node.js.
 */

const BLANK = /\s+|\/\/[^\n]*|\/\*[\s\S]*?\*\//y;
const WORD = /[^\s!"%&'()*+,\-./:;<=>?@[\]^`{|}~]+/y;
const STRING = /'[^'\\\n]*(?:\\[\s\S][^'\\\n]*)*'|"[^"\\\n]*(?:\\[\s\S][^"\\\n]*)*"/y;
/** From a backtick, or the end of a substitution, to the next of either. */
const TEMPLATE = /[`}][^`\\$]*(?:(?:\\[\s\S]|\$(?!\{))[^`\\$]*)*(?:`|\$\{)/y;
const REGEX = /\/(?:[^/\\[\n]|\\.|\[(?:[^\]\\\n]|\\.)*\])+\//y;
const SIGN = /\+\+|--|[\s\S]/y;

const BEFORE_OPERAND =
  /^(await|case|delete|do|else|in|instanceof|new|of|return|throw|typeof|void|yield)$/;
const BEFORE_CONDITION = /^(if|for|while|with)$/;
/** A line break after one of these ends the statement. */
const RESTRICTED = /^(break|continue|return|yield)$/;

/** A string begins with a double quote and has no closing one, however it was quoted. */
export function tokensOf(text: string): string[] {
  const source = text.replace(/\r\n?/g, '\n').replace(/^\ufeff?#!.*/, '');
  const tokens: string[] = [];
  /** What each open bracket belongs to. */
  const open: ('template' | 'condition' | 'other')[] = [];
  let at = 0;
  let isAfterOperand = false;
  let isOnNewLine = false;
  const take = (pattern: RegExp): string | undefined => {
    pattern.lastIndex = at;
    const found = pattern.exec(source)?.[0];
    at += found?.length ?? 0;
    return found;
  };

  function next(): [token: string, isOperand: boolean] {
    const last = tokens.at(-1) ?? '';
    const word = take(WORD);
    if (word) return [word, last === '.' || !BEFORE_OPERAND.test(word)];
    const string = take(STRING);
    if (string) return [`"${string.slice(1, -1)}`, true];
    const resumes = source[at] === '}' && open.at(-1) === 'template';
    const part = (resumes || source[at] === '`') && take(TEMPLATE);
    if (part) {
      if (resumes) open.pop();
      if (!part.endsWith('`')) open.push('template');
      return [part, part.endsWith('`')];
    }
    const regex = !isAfterOperand && take(REGEX);
    if (regex) return [regex, true];
    const sign = take(SIGN) as string;
    if (sign === '(' || sign === '{') {
      open.push(sign === '(' && BEFORE_CONDITION.test(last) ? 'condition' : 'other');
    }
    const closed = sign === ')' || sign === '}' ? open.pop() : undefined;
    const isPostfix = isAfterOperand && ['++', '--', '!'].includes(sign);
    return [sign, isPostfix || sign === ']' || (sign === ')' && closed !== 'condition')];
  }

  while (at < source.length) {
    const blank = take(BLANK);
    if (blank) {
      isOnNewLine ||= blank.includes('\n');
      continue;
    }
    const [token, isOperand] = next();
    const endsStatement = isOnNewLine && RESTRICTED.test(tokens.at(-1) ?? '');
    if (endsStatement && tokens.at(-2) !== '.' && token !== '}' && token !== ';') tokens.push(';');
    tokens.push(token);
    isAfterOperand = isOperand;
    isOnNewLine = false;
  }
  return tokens;
}
