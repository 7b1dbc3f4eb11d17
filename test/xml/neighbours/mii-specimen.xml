<Specimen xmlns="http://hl7.org/fhir">
  <contained>
    <Specimen><id value="block"/><parent><reference value="Specimen/biopsy"/></parent></Specimen>
  </contained>
  <parent><reference value="#block"/></parent>
  <collection><quantity><value value="2.50"/><unit value="mL"/></quantity></collection>
  <processing>
    <extension url="https://klinikum.example/temperatur">
      <valueRange>
        <low><value value="-85.0"/><unit value="Cel"/></low>
        <high><value value="-60.00"/><unit value="Cel"/></high>
      </valueRange>
    </extension>
    <timePeriod><start value="2026-02-03T08:15:00.120+01:00"/></timePeriod>
  </processing>
  <container>
    <capacity><value value="10.000"/></capacity>
    <specimenQuantity><value value="0.000000100"/></specimenQuantity>
  </container>
</Specimen>
