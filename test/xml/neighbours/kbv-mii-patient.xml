<Patient xmlns="http://hl7.org/fhir">
  <name>
    <use value="official"/>
    <family value="Gräfin zu Ährenfeld">
      <extension url="http://hl7.org/fhir/StructureDefinition/humanname-own-name"><valueString value="Ährenfeld"/></extension>
      <extension url="http://hl7.org/fhir/StructureDefinition/humanname-own-prefix"><valueString value="zu"/></extension>
      <extension url="http://fhir.de/StructureDefinition/humanname-namenszusatz"><valueString value="Gräfin"/></extension>
    </family>
    <given value="Kim"/>
  </name>
  <gender value="other">
    <extension url="http://fhir.de/StructureDefinition/gender-amtlich-de"><valueCoding><code value="D"/></valueCoding></extension>
  </gender>
  <birthDate>
    <extension url="http://hl7.org/fhir/StructureDefinition/data-absent-reason"><valueCode value="unknown"/></extension>
  </birthDate>
  <address>
    <line value="c/o Licht &amp; Söhne"/>
    <line value="Am Weiher 7 b">
      <extension url="http://hl7.org/fhir/StructureDefinition/iso21090-ADXP-streetName"><valueString value="Am Weiher"/></extension>
      <extension url="http://hl7.org/fhir/StructureDefinition/iso21090-ADXP-houseNumber"><valueString value="7 b"/></extension>
    </line>
    <line>
      <extension url="http://hl7.org/fhir/StructureDefinition/iso21090-ADXP-additionalLocator"><valueString value="Hinterhaus"/></extension>
    </line>
    <postalCode value="01067"/>
  </address>
</Patient>
