// The ways in which a binding can end, as the scripts and the store name them.
export const ENDINGS = [
  'closed',
  'silent',
  'stopping',
  'lapsed',
  'expired',
  'revoked',
  'taken-over',
  'deleted',
  'rest-hook',
] as const;
export type Ending = (typeof ENDINGS)[number];
