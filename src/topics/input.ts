// What each part of a topic is compiled from.
import type { Definitions } from './definitions.js';
import type { RulesFile, TopicFile } from './files.js';

export interface TopicInput {
  /** With a type wherever it named a profile. */
  file: TopicFile;
  rules: RulesFile;
  definitions: Definitions;
  /** The FHIR bases whose absolute references name our own resources. */
  bases: readonly string[];
  warn: (message: string) => void;
  /** Only a pack's plain topic may: a subscription's changes are held against no criteria. */
  mayWatchSubscriptions?: boolean;
}
