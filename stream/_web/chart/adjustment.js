// A forecast's `values` include its `adjustment`, the planned change of load.

/**
 * The first `count` values less the adjustment, or [] if it changes none of them or is malformed.
 *
 * They are null where nothing is adjusted, but for the point on each side, where the line meets the forecast.
 */
export function withoutAdjustment({ values, adjustment }, count = values.length) {
  if (!Array.isArray(adjustment) || adjustment.length !== values.length || !adjustment.every(Number.isFinite)) return [];
  const changes = adjustment.slice(0, count);
  if (!changes.some(Boolean)) return [];
  return changes.map((change, step) => (change || changes[step - 1] || changes[step + 1] ? values[step] - change : null));
}
