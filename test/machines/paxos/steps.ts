/** Runs one step outside its chart, for cases that a traversal's small inputs do not reach. */
export function take(handler, context, event = undefined) {
  const sent = [];
  const send = (to, address, message) => sent.push({ to, address, ...message });
  return { after: { ...context, ...handler(context, event, send) }, sent };
}
