<PractitionerRole xmlns="http://hl7.org/fhir">
  <active value="true"/>
  <practitioner>
    <identifier><system value="https://klinikum.example/personal"/><value value="000815"/></identifier>
  </practitioner>
  <organization><reference value="Organization/nord"/></organization>
  <availableTime>
    <daysOfWeek value="mon"/>
    <daysOfWeek value="fri"/>
    <allDay value="false"/>
    <availableStartTime value="07:30:00"/>
  </availableTime>
</PractitionerRole>
